/* Requests that read records: by key, by range, as counts and as split points. */
#include <inttypes.h>

#include "jobd/requests/handlers.h"
#include "storage/interface/name.h"
#include "storage/interface/scan.h"

enum {
    MAX_SPLIT_PARTS = 4096,
    SHORT_SCAN = 1000
};

static const struct key_type byte_keys;

typedef bool read_function(struct exchange *exchange, struct keys *keys, struct error *error);

static bool read_in_snapshot(struct exchange *exchange, read_function *read, struct error *error)
{
    struct snapshot *snapshot = snapshot_new(exchange->table);
    struct keys keys;
    bool ok =
        keys_init_to_read(&keys, exchange->table, snapshot, error) && read(exchange, &keys, error);
    keys_fini(&keys);
    snapshot_release(snapshot);
    return ok;
}

/* Spares a short read the snapshot, unless a commit may have changed the type of its keys. */
static bool read_now(struct exchange *exchange, read_function *read, struct error *error)
{
    struct keys keys;
    bool ok =
        keys_init_to_read(&keys, exchange->table, NULL, error) && read(exchange, &keys, error);
    bool counts = keys_are_current(&keys);
    keys_fini(&keys);
    if (counts) {
        return ok;
    }
    message_drop_front(&exchange->reply->body, exchange->reply->body.count);
    return read_in_snapshot(exchange, read, error);
}

static bool read_range(struct exchange *exchange, read_function *read, struct error *error)
{
    struct bounds bounds = exchange_bounds(exchange);
    if (bounds_need_type(&bounds)) {
        return read_now(exchange, read, error);
    }
    return read(exchange, &(struct keys){.table = exchange->table, .type = &byte_keys}, error);
}

static bool read_keys(struct exchange *exchange, struct keys *keys, struct error *error)
{
    const struct request *request = exchange->request;
    struct buffer value = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < request->item_count; i++) {
        struct slice answer = request->items[i];
        bool found = false;
        ok = (request->type == YAKJOB_STORED_KEYS ? keys_find_value : keys_find)(keys, &answer,
                                                                                 error);
        value.len = 0;
        if (ok && request->type == YAKJOB_READ) {
            ok = table_get(keys->table, keys->snapshot, answer, &value, &found, error);
            answer = buffer_slice(&value);
        } else if (ok && request->type == YAKJOB_EXISTS) {
            ok = table_get(keys->table, keys->snapshot, answer, NULL, &found, error);
            answer = slice_of(found ? "\1" : "\0", 1);
        }
        message_add(&exchange->reply->body, answer);
        ok = ok && exchange_check_size(exchange, "ask for fewer keys at a time", error);
    }
    buffer_fini(&value);
    return ok;
}

/* Also serves exists requests, and those for stored keys. Several keys see one moment's state. */
bool handle_read(struct exchange *exchange, struct error *error)
{
    return (exchange->request->item_count > 1 ? read_in_snapshot : read_now)(exchange, read_keys,
                                                                             error);
}

static struct cursor *open_cursor(const struct exchange *exchange, struct keys *keys,
                                  const struct selection *selection, struct error *error)
{
    struct bounds bounds = exchange_bounds(exchange);
    struct range range;
    bool ok = keys_find_range(keys, &bounds, &range, error);
    /* Times are nearly in order, but a client that pages through them could still miss some. */
    if (ok && bounds.limit_needs_order && range_has_gaps(&range)) {
        ok = fail_as(error, ERROR_BAD_KEY,
                     "table %" PRIu32 " does not store its keys in the order of their values, so a "
                     "scan cannot have both a start and a limit; use a pull job (0x42)",
                     table_id(keys->table));
    }
    struct cursor *cursor = ok ? cursor_new(keys->table, keys->snapshot, &range, selection) : NULL;
    range_fini(&range);
    return cursor;
}

static bool count_records(struct exchange *exchange, struct keys *keys, struct error *error)
{
    const struct options *options = &exchange->request->options;
    struct selection selection = {.key_filter = options->key_filter,
                                  .value_filter = options->value_filter,
                                  .limit = CURSOR_NO_LIMIT,
                                  .stop = &exchange->server->stopping};
    struct cursor *cursor = open_cursor(exchange, keys, &selection, error);
    uint64_t count = 0;
    bool ok = cursor != NULL && cursor_count(cursor, &count, NULL, error);
    message_add_u64(&exchange->reply->body, count);
    cursor_free(cursor);
    return ok;
}

bool handle_count(struct exchange *exchange, struct error *error)
{
    return read_range(exchange, count_records, error);
}

static bool scan_records(struct exchange *exchange, struct keys *keys, struct error *error)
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
    struct cursor *cursor = open_cursor(exchange, keys, &selection, error);
    bool ok = cursor != NULL;
    while (ok && !cursor_done(cursor)) {
        struct chunk chunk;
        ok = cursor_read(cursor, &chunk, error);
        message_add_records(&exchange->reply->body, &chunk, selection.keys_only);
        ok = ok && exchange_check_size(exchange, "set a limit, or use a pull job (0x42)", error);
    }
    cursor_free(cursor);
    return ok;
}

/* Serves list requests too. */
bool handle_scan(struct exchange *exchange, struct error *error)
{
    return read_range(exchange, scan_records, error);
}

static bool find_split_points(struct exchange *exchange, struct keys *keys, struct error *error)
{
    struct bounds bounds = exchange_bounds(exchange);
    if (bounds.are_bytes) {
        keys->type = &byte_keys;
    }
    struct range range;
    struct slice_list points = {0};
    bool ok = keys_find_range(keys, &bounds, &range, error) &&
              split_points_find(keys, &range, exchange->request->parts, &points, error);
    message_add_all(&exchange->reply->body, &points);
    slice_list_fini(&points);
    range_fini(&range);
    return ok;
}

bool handle_split_points(struct exchange *exchange, struct error *error)
{
    uint32_t parts = exchange->request->parts;
    if (parts == 0 || parts > MAX_SPLIT_PARTS) {
        return fail(error, "the part count is %u; it must be 1 to %d", parts, MAX_SPLIT_PARTS);
    }
    return read_in_snapshot(exchange, find_split_points, error);
}
