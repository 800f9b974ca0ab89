/* Requests on whole tables: opening, closing, compacting, truncating and describing them. */
#include <inttypes.h>

#include "api/transport/log.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/requests/handlers.h"
#include "storage/catalog/names.h"
#include "storage/tables/table.h"

bool handle_open_table(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct store *store = exchange->server->store;
    struct operator_change change;
    bool ok =
        store_configure(store, request->table, request->items, request->item_count, &change, error);
    if (ok && change.from != change.to) {
        log_write(LOG_WARNING,
                  "an open request changed the merge operator of table %" PRIu32 " from %s to %s",
                  request->table, merge_name(change.from), merge_name(change.to));
    }
    return ok;
}

bool handle_close_table(struct exchange *exchange, struct error *error)
{
    return store_close_table(exchange->server->store, exchange->request->table, error);
}

bool handle_compact(struct exchange *exchange, struct error *error)
{
    return table_compact(exchange->table, exchange->request->start, exchange->request->end, error);
}

/*
 * The table's marker may be the only proof of a commit whose outcome the ledger could not take. So
 * the ledger is tried again before, and with the new room after. A full disk must not stop this.
 */
bool handle_truncate(struct exchange *exchange, struct error *error)
{
    struct error ignored;
    lifecycle_save_outcomes(exchange->server, &ignored);
    bool ok = names_truncate(&exchange->server->catalog, exchange->request->table, error);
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
