/* Requests that read records: by key, by range, as counts and as split points. */
#include "jobd/requests/handlers.h"
#include "storage/read/cursor.h"
#include "storage/read/get.h"
#include "storage/read/splits.h"
#include "storage/tables/table.h"

enum {
    MAX_SPLIT_PARTS = 4096,
    SHORT_SCAN = 1000
};

/* Serves exists requests too. Several keys are read from one moment's state. */
bool handle_read(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    bool wants_values = request->type == YAKJOB_READ;
    struct snapshot *snapshot = request->item_count > 1 ? snapshot_new(exchange->table) : NULL;
    struct buffer value = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < request->item_count; i++) {
        bool found;
        value.len = 0;
        ok = table_get(exchange->table, snapshot, request->items[i], wants_values ? &value : NULL,
                       &found, error);
        message_add(&exchange->reply->body,
                    wants_values ? buffer_slice(&value) : slice_of(found ? "\1" : "\0", 1));
        ok = ok && exchange_check_size(exchange, "ask for fewer keys at a time", error);
    }
    buffer_fini(&value);
    snapshot_release(snapshot);
    return ok;
}

bool handle_count(struct exchange *exchange, struct error *error)
{
    const struct options *options = &exchange->request->options;
    struct selection selection = {.key_filter = options->key_filter,
                                  .value_filter = options->value_filter,
                                  .limit = CURSOR_NO_LIMIT,
                                  .stop = &exchange->server->stopping};
    struct range range;
    exchange_range(exchange, &range);
    struct cursor *cursor = cursor_new(exchange->table, NULL, &range, &selection);
    uint64_t count;
    bool ok = cursor_count(cursor, &count, NULL, error);
    message_add_u64(&exchange->reply->body, count);
    cursor_free(cursor);
    range_fini(&range);
    return ok;
}

static struct cursor *open_scan(const struct exchange *exchange)
{
    const struct request *request = exchange->request;
    struct selection selection = {.key_filter = request->key_filter,
                                  .value_filter = request->value_filter,
                                  .skip = request->skip,
                                  .limit = request->limit,
                                  .reverse = request->flags[0] & YAKJOB_SCAN_INVERT,
                                  .keys_only = request->type == YAKJOB_LIST_KEYS,
                                  .fill_cache = request->limit <= SHORT_SCAN,
                                  .stop = &exchange->server->stopping};
    struct range range;
    if (selection.reverse) {
        range_init(&range, slice_of(NULL, 0), slice_of(NULL, 0));
        range_end_after(&range, request->start);
        range_start_after(&range, request->end);
    } else {
        exchange_range(exchange, &range);
    }
    struct cursor *cursor = cursor_new(exchange->table, NULL, &range, &selection);
    range_fini(&range);
    return cursor;
}

/* Serves list requests too. */
bool handle_scan(struct exchange *exchange, struct error *error)
{
    struct cursor *cursor = open_scan(exchange);
    struct chunk_builder records;
    chunk_builder_init(&records);
    bool ok = true;
    while (ok && !cursor_done(cursor)) {
        chunk_builder_clear(&records);
        ok = cursor_fill(cursor, &records, UINT32_MAX, 64 * KIB, error);
        struct chunk chunk = chunk_builder_view(&records);
        message_add_records(&exchange->reply->body, &chunk,
                            exchange->request->type == YAKJOB_LIST_KEYS);
        ok = ok && exchange_check_size(exchange, "set a limit, or use a pull job (0x42)", error);
    }
    chunk_builder_fini(&records);
    cursor_free(cursor);
    return ok;
}

bool handle_split_points(struct exchange *exchange, struct error *error)
{
    uint32_t parts = exchange->request->parts;
    if (parts == 0 || parts > MAX_SPLIT_PARTS) {
        return fail(error, "the part count is %u; it must be 1 to %d", parts, MAX_SPLIT_PARTS);
    }
    struct range range;
    exchange_range(exchange, &range);
    struct snapshot *snapshot = snapshot_new(exchange->table);
    struct slice_list cuts = {0};
    bool ok = splits_find(snapshot, &range, (struct split_goal){.parts = parts}, &cuts, error);
    message_add_all(&exchange->reply->body, &cuts);
    slice_list_fini(&cuts);
    snapshot_release(snapshot);
    range_fini(&range);
    return ok;
}
