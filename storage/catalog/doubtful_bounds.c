#include "storage/catalog/doubtful_bounds.h"

#include <inttypes.h>

#include "api/base/text.h"
#include "storage/read/cursor.h"
#include "storage/tables/table.h"

/* Such as a mapper's output. As bytes, digits come after all its keys. */
static bool check_bare_numbers(const struct keys *keys, const struct range *all, uint64_t bound,
                               struct error *error)
{
    struct buffer first = {0};
    struct buffer last = {0};
    bool ok = cursor_edge_key(keys->table, keys->snapshot, all, false, &first, error) &&
              cursor_edge_key(keys->table, keys->snapshot, all, true, &last, error);
    if (ok && key_looks_like_row_number(buffer_slice(&first)) &&
        key_looks_like_row_number(buffer_slice(&last))) {
        ok = fail(error,
                  "table %" PRIu32 " has no columns, so its keys are bytes, and they look like row "
                  "numbers; give %" PRIu64 " as 8 big-endian bytes (--keys u64)",
                  table_id(keys->table), bound);
    }
    buffer_fini(&last);
    buffer_fini(&first);
    return ok;
}

/* A load gives no type to a key beside a --value, or to one from within a JSON object. */
static bool check_integers(const struct keys *keys, const struct range *all,
                           const struct range *by_bytes, const struct range *by_value,
                           struct error *error)
{
    struct selection keys_only = {.limit = CURSOR_NO_LIMIT, .keys_only = true};
    struct cursor *cursor = cursor_new(keys->table, keys->snapshot, all, &keys_only);
    struct chunk_builder records;
    chunk_builder_init(&records);
    bool ok = true;
    bool are_integers = true;
    bool differ = false;
    while (ok && are_integers && !cursor_done(cursor)) {
        chunk_builder_clear(&records);
        ok = cursor_fill(cursor, &records, UINT32_MAX, 64 * KIB, error);
        struct chunk chunk = chunk_builder_view(&records);
        for (size_t i = 0; i < chunk.count; i++) {
            struct slice key = chunk_key(&chunk, i);
            are_integers &= key_rank_of(by_value->values.coding, key) != KEY_RANK_MISFIT &&
                            (key.data[0] != '0' || key.len == 1);
            differ |= range_has(by_bytes, key) != range_has(by_value, key);
        }
    }
    chunk_builder_fini(&records);
    cursor_free(cursor);
    return ok && (!are_integers || !differ ||
                  fail(error,
                       "table %" PRIu32 " has integers as its keys but compares them as text, in "
                       "which this range has other keys; load it with --keys u64, or delete the "
                       "keys one by one",
                       table_id(keys->table)));
}

bool doubtful_bounds_check(const struct keys *keys, const struct bounds *bounds,
                           const struct range *range, struct error *error)
{
    uint64_t bound;
    if (!bounds->deletes || bounds->are_bytes || keys->type->coding.form != KEY_BYTES ||
        !(text_parse_u64(bounds->start, UINT64_MAX, &bound) ||
          text_parse_u64(bounds->end, UINT64_MAX, &bound))) {
        return true;
    }
    struct range all;
    range_init(&all, slice_of(NULL, 0), slice_of(NULL, 0));
    bool ok = true;
    if (keys->type->columns.layout == SCHEMA_NONE) {
        ok = check_bare_numbers(keys, &all, bound, error);
    } else {
        struct column column = {.type = COLUMN_I64};
        struct key_type integers = {{KEY_TEXT, COLUMN_I64}, {.columns = &column, .count = 1}};
        struct range by_value;
        struct error ignored;
        ok = !bounds_find_range(bounds, &integers, &by_value, &ignored) ||
             check_integers(keys, &all, range, &by_value, error);
        range_fini(&by_value);
    }
    range_fini(&all);
    return ok;
}
