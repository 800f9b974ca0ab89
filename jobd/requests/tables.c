/* Requests on whole tables: opening, closing, compacting, truncating, dropping and describing them.
 */
#include "api/common/base/text.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/requests/handlers.h"
#include "storage/interface/commit.h"
#include "storage/interface/store.h"

/*
 * YakDB's client sends the operator REPLACE and a compression with every open, whether or not its
 * user chose them. That must not reset an operator, unless ChangeOperator says that it is meant.
 */
static bool choose_options(const struct request *request, struct slice_list *pairs,
                           struct error *error)
{
    bool has_compression = false;
    bool is_meant = false;
    const struct slice *end = request->items + request->item_count;
    for (const struct slice *pair = request->items; pair < end; pair += 2) {
        has_compression |= slice_is(pair[0], "CompressionMode");
        if (slice_is(pair[0], "ChangeOperator") && !text_parse_bool(pair[1], &is_meant)) {
            return fail(error, "option ChangeOperator is \"%s\"; it must be true or false",
                        text_show(pair[1]).text);
        }
    }
    for (const struct slice *pair = request->items; pair < end; pair += 2) {
        bool is_default = slice_is(pair[0], "MergeOperator") &&
                          (pair[1].len == 0 || slice_is(pair[1], "REPLACE"));
        if (!slice_is(pair[0], "ChangeOperator") && !(is_default && has_compression && !is_meant)) {
            slice_list_add(pairs, pair[0]);
            slice_list_add(pairs, pair[1]);
        }
    }
    return true;
}

bool handle_open_table(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct slice_list pairs = {0};
    struct commit commit = {COMMIT_OPTIONS, .catalog = &exchange->server->catalog,
                            .table = request->table, .options = &pairs};
    bool ok = choose_options(request, &pairs, error) && table_commit(&commit, error);
    slice_list_fini(&pairs);
    return ok;
}

bool handle_close_table(struct exchange *exchange, struct error *error)
{
    return store_close_table(exchange->server->store, exchange->request->table, error);
}

bool handle_compact(struct exchange *exchange, struct error *error)
{
    struct bounds bounds = exchange_bounds(exchange);
    struct range range;
    bool ok = keys_find_range_in(exchange->table, NULL, &bounds, &range, error);
    /* Without a start it also takes in the commit marker. */
    struct slice first = bounds.start.len > 0 ? buffer_slice(&range.lower) : bounds.start;
    ok = ok && table_compact(exchange->table, first, buffer_slice(&range.upper), error);
    range_fini(&range);
    return ok;
}

/*
 * The table's marker may be the only proof of a commit whose outcome the ledger could not take. So
 * the ledger is tried again before, and with the new room after. A full disk must not stop this.
 */
bool handle_remove_table(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct commit commit = {request->type == YAKJOB_DROP_TABLE ? COMMIT_DROP : COMMIT_TRUNCATE,
                            .catalog = &exchange->server->catalog, .table = request->table,
                            .name = request->present_name};
    struct error ignored;
    lifecycle_save_outcomes(exchange->server, &ignored);
    bool ok = table_commit(&commit, error);
    lifecycle_save_outcomes(exchange->server, &ignored);
    return ok;
}

static void add_truth(struct message *body, const char *name, bool value)
{
    message_add_field(body, name, slice_of_text(value ? "true" : "false"));
}

bool handle_table_info(struct exchange *exchange, struct error *error)
{
    struct table_info info;
    if (!store_describe(exchange->server->store, exchange->request->table, &info, error)) {
        return false;
    }
    struct message *body = &exchange->reply->body;
    message_add_number(body, "table", exchange->request->table);
    add_truth(body, "Exists", info.exists);
    add_truth(body, "Open", info.open);
    message_add_number(body, "FileSize", (int64_t)info.file_size);
    message_add_number(body, "MaxOpen", info.max_open);
    message_add_number(body, "Snapshots", (int64_t)info.snapshots);
    struct slice_list settings = {0};
    settings_describe(&info.settings, &settings);
    message_add_all(body, &settings);
    slice_list_fini(&settings);
    return true;
}

bool handle_list_tables(struct exchange *exchange, struct error *error)
{
    uint32_t *ids;
    size_t count;
    bool ok = store_list(exchange->server->store, &ids, &count, error);
    for (size_t i = 0; i < count; i++) {
        message_add(&exchange->reply->body, slice_of(&ids[i], sizeof ids[i]));
    }
    free(ids);
    return ok;
}
