#include "storage/catalog/doubtful_bounds.h"

#include "api/common/base/text.h"
#include "storage/catalog/names.h"
#include "storage/read/cursor.h"
#include "storage/tables/table.h"
#include <ctype.h>

/* The narrowest comes first. */
static const struct guess {
    enum column_type type;
    const char *values;
    const char *advice;
} guesses[] = {
    {COLUMN_I64, "integers", "load it with --keys u64"},
    {COLUMN_F64, "numbers", "load it by a top-level column and without --value"},
    {COLUMN_TIME, "times", "write the bounds as the keys are written"},
};

/* A read lets 8 bytes pass, since they may be a row number that happens to look like digits. */
static bool is_value(const struct bounds *bounds, struct slice bound)
{
    if (bound.len == 0 || (bound.len == sizeof(uint64_t) && !bounds->deletes)) {
        return false;
    }
    struct cell value;
    return key_value_read(&value, COLUMN_F64, bound) || key_value_read(&value, COLUMN_TIME, bound);
}

/* Such as a mapper's output. As bytes, digits come after all its keys. */
static bool check_bare_numbers(const struct keys *keys, struct error *error)
{
    /* On any other table this range is empty, and has no deleted keys to pass over. */
    struct range low;
    range_init(&low, slice_of(NULL, 0), slice_of("\0\0\1", 3));
    struct buffer edge = {0};
    bool ok = cursor_edge_key(keys->table, keys->snapshot, &low, false, &edge, error);
    if (ok && key_looks_like_row_number(buffer_slice(&edge))) {
        edge.len = 0;
        ok = cursor_edge_key(keys->table, keys->snapshot, &range_all, true, &edge, error);
    }
    if (ok && key_looks_like_row_number(buffer_slice(&edge))) {
        ok = fail_as(error, ERROR_BAD_KEY,
                     "table %s has no columns, so its keys are bytes, and they look like row "
                     "numbers; give each bound as 8 big-endian bytes (--keys u64)",
                     names_label_of(keys->table).text);
    }
    buffer_fini(&edge);
    range_fini(&low);
    return ok;
}

/* A number with a leading zero is a code. */
static bool is_of_type(struct key_coding coding, struct slice key)
{
    bool is_code = key.len > 1 && key.data[0] == '0' && isdigit((uint8_t)key.data[1]);
    return !is_code && key_rank_of(coding, key) != KEY_RANK_MISFIT;
}

/* Such as a time's year and month, or text with a byte that only serves to sort last or first. */
static bool is_written_like(struct slice bound, struct slice key)
{
    bool is_start = bound.len < key.len && !isdigit((uint8_t)key.data[bound.len]);
    for (size_t i = 0; i < bound.len; i++) {
        uint8_t byte = (uint8_t)bound.data[i];
        if (byte < ' ' || byte >= '~') {
            return true;
        }
        is_start = is_start &&
                   (isdigit(byte) ? isdigit((uint8_t)key.data[i]) : bound.data[i] == key.data[i]);
    }
    return is_start;
}

static struct slice find_stray(const struct bounds *bounds, enum column_type type, struct slice key)
{
    struct cell value;
    struct slice both[] = {bounds->start, bounds->end};
    for (size_t i = 0; i < COUNT_OF(both); i++) {
        if (both[i].len > 0 && !is_written_like(both[i], key) &&
            !key_value_read(&value, type, both[i])) {
            return both[i];
        }
    }
    return slice_of(NULL, 0);
}

/*
 * A load gives no type to a time, to a key beside a --value, or to one from within a JSON object.
 * `fits` tells whether all the keys are what was guessed.
 */
static bool check_guess(const struct keys *keys, const struct bounds *bounds,
                        const struct range *by_bytes, const struct guess *guess, bool *fits,
                        struct error *error)
{
    struct column column = {.type = guess->type};
    struct key_type type = {{KEY_TEXT, guess->type}, {.columns = &column, .count = 1}};
    struct bounds unlimited = *bounds;
    unlimited.limit_needs_order = false;
    struct range by_value;
    struct error ignored;
    bool are_values = bounds_find_range(&unlimited, &type, &by_value, &ignored);
    /* Integers are numbers too, so the next guess judges their other bounds. */
    *fits = are_values || guess->type != COLUMN_I64;

    struct selection keys_only = {.limit = CURSOR_NO_LIMIT, .keys_only = true};
    struct cursor *cursor = cursor_new(keys->table, keys->snapshot, &range_all, &keys_only);
    bool ok = true;
    bool differ = false;
    struct slice stray = {0};
    while (ok && *fits && !cursor_done(cursor)) {
        struct chunk chunk;
        ok = cursor_read(cursor, &chunk, error);
        for (size_t i = 0; i < chunk.count; i++) {
            struct slice key = chunk_key(&chunk, i);
            *fits &= is_of_type(type.coding, key);
            if (are_values) {
                differ |= range_has(by_bytes, key) != range_has(&by_value, key);
            } else if (*fits && stray.len == 0) {
                stray = find_stray(bounds, guess->type, key);
            }
        }
    }
    cursor_free(cursor);
    range_fini(&by_value);
    if (ok && *fits && stray.len > 0) {
        return fail_as(error, ERROR_BAD_KEY,
                       "table %s has %s as its keys, and \"%s\" is not one; write the bounds "
                       "as the keys are written",
                       names_label_of(keys->table).text, guess->values, text_show(stray).text);
    }
    return ok && (!*fits || !differ ||
                  fail_as(error, ERROR_BAD_KEY,
                          "table %s has %s as its keys but compares them as text, in which "
                          "this range has other keys; %s, or delete the keys one by one",
                          names_label_of(keys->table).text, guess->values, guess->advice));
}

bool doubtful_bounds_check(const struct keys *keys, const struct bounds *bounds,
                           const struct range *range, struct error *error)
{
    if (!bounds_need_type(bounds) || keys->type->coding.form != KEY_BYTES) {
        return true;
    }
    bool ok = true;
    if (keys->type->columns.layout == SCHEMA_NONE) {
        ok = !(is_value(bounds, bounds->start) || is_value(bounds, bounds->end)) ||
             check_bare_numbers(keys, error);
    } else if (bounds->deletes) {
        bool fits = false;
        for (size_t i = 0; ok && !fits && i < COUNT_OF(guesses); i++) {
            ok = check_guess(keys, bounds, range, &guesses[i], &fits, error);
        }
    }
    return ok;
}
