#include "api/common/records/bounds.h"

#include <math.h>

#include "api/common/base/text.h"

static void narrow_to_start(struct range *range, const struct bounds *bounds, struct slice key)
{
    (bounds->excludes_start ? range_start_after : range_start_at)(range, key);
}

static void narrow_to_end(struct range *range, const struct bounds *bounds, struct slice key)
{
    (bounds->includes_end ? range_end_after : range_end_before)(range, key);
}

static bool is_value(const struct key_type *type, struct slice bound)
{
    return bound.len > 0 && !key_type_is_stored_bound(type, bound);
}

static bool refuse_prefix(struct slice prefix, struct error *error)
{
    return fail_as(error, ERROR_BAD_KEY,
                   "has numbers or times as its keys, so it has no prefix \"%s\"; give a start and "
                   "an end",
                   text_show(prefix).text);
}

/* Row numbers and other integers that are not negative. */

static bool encode_natural(const struct key_type *type, struct slice bound, struct buffer *key,
                           struct error *error)
{
    struct cell value;
    if (!is_value(type, bound)) {
        buffer_set(key, bound);
    } else if (!key_type_read(type, bound, &value, error)) {
        return false;
    } else if (value.i64 < 0) {
        buffer_append_byte(key, '\0');
    } else {
        key_value_encode(&value, type->coding.form, key);
    }
    return true;
}

static bool narrow_naturals(struct range *range, const struct bounds *bounds,
                            const struct key_type *type, struct error *error)
{
    struct buffer start = {0};
    struct buffer end = {0};
    bool ok = (!is_value(type, bounds->prefix) || refuse_prefix(bounds->prefix, error)) &&
              encode_natural(type, bounds->start, &start, error) &&
              encode_natural(type, bounds->end, &end, error);
    narrow_to_start(range, bounds, buffer_slice(&start));
    narrow_to_end(range, bounds, buffer_slice(&end));
    range_keep_prefix(range, bounds->prefix);
    bool has_value = is_value(type, bounds->start) || is_value(type, bounds->end);
    if (type->coding.form == KEY_ROW_NUMBER && has_value) {
        range_end_before(range, slice_of_text("\1"));
    }
    buffer_fini(&start);
    buffer_fini(&end);
    return ok;
}

/* Declared rows. */

/* The place before all the keys that start with a bound's values, or after them all. */
static bool find_place(const struct key_type *type, struct slice bound, bool is_after,
                       struct buffer *place, struct error *error)
{
    size_t count;
    if (!key_type_encode_columns(type, bound, place, &count, error)) {
        return false;
    }
    if (is_after) {
        /* This is above the start of a next column, and below a time's fraction. */
        buffer_append_byte(place, ROW_KEY_FRACTION);
    }
    return true;
}

static bool narrow_to_values(struct range *range, struct slice prefix, const struct key_type *type,
                             struct error *error)
{
    struct buffer key = {0};
    size_t count;
    bool ok = key_type_encode_columns(type, prefix, &key, &count, error);
    bool is_string = ok && column_type_is_string(type->columns.columns[count - 1].type);
    /* Without the two bytes that end a string, it may go on. */
    key.len -= is_string ? 2 : 0;
    range_keep_prefix(range, buffer_slice(&key));
    if (!is_string) {
        buffer_append_byte(&key, ROW_KEY_FRACTION);
        range_end_before(range, buffer_slice(&key));
    }
    buffer_fini(&key);
    return ok;
}

/* Whoever thinks of a descending table's range as rising would get nothing, or the other rows. */
static bool check_direction(const struct bounds *bounds, const struct key_type *type,
                            struct slice start, struct slice end, struct error *error)
{
    bool is_backwards = start.len > 0 && end.len > 0 && slice_compare(start, end) > 0;
    bool is_open = start.len + end.len > 0 && (bounds->start.len == 0 || bounds->end.len == 0);
    for (size_t i = 0; i < type->columns.count; i++) {
        const struct column *column = &type->columns.columns[i];
        if (column->role == COLUMN_KEY_DESC && i == 0 && is_open && bounds->deletes) {
            return fail_as(error, ERROR_BAD_KEY,
                           "is sorted by \"%s\" from the greatest down, so one bound could mean "
                           "either side; give both, with the greater value as the start",
                           text_show(column->name).text);
        }
        if (column->role == COLUMN_KEY_DESC && is_backwards) {
            return fail_as(
                error, ERROR_BAD_KEY,
                "is sorted by \"%s\" from the greatest down, and in that order the start "
                "comes after the end; swap them",
                text_show(column->name).text);
        }
    }
    return true;
}

static bool narrow_declared(struct range *range, const struct bounds *bounds,
                            const struct key_type *type, struct error *error)
{
    struct buffer start = {0};
    struct buffer end = {0};
    bool ok = true;
    if (is_value(type, bounds->start)) {
        ok = find_place(type, bounds->start, bounds->excludes_start, &start, error);
    } else {
        narrow_to_start(range, bounds, bounds->start);
    }
    if (is_value(type, bounds->end)) {
        ok = ok && find_place(type, bounds->end, bounds->includes_end, &end, error);
    } else {
        narrow_to_end(range, bounds, bounds->end);
    }
    if (is_value(type, bounds->prefix)) {
        ok = ok && narrow_to_values(range, bounds->prefix, type, error);
    } else {
        range_keep_prefix(range, bounds->prefix);
    }
    range_start_at(range, buffer_slice(&start));
    range_end_before(range, buffer_slice(&end));
    if (start.len > 0 && start.data[0] == ROW_KEY_PRESENT && bounds->end.len == 0) {
        /* Nulls sort last, but are not greater than any value. */
        range_end_before(range, slice_of(&(char){ROW_KEY_NULL}, 1));
    }
    ok = ok && check_direction(bounds, type, buffer_slice(&start), buffer_slice(&end), error);
    buffer_fini(&start);
    buffer_fini(&end);
    return ok;
}

/* Keys that are not stored in the order of their values. */

static bool find_rank(const struct key_type *type, struct slice bound, bool is_after,
                      key_rank *rank, struct error *error)
{
    if (bound.len == 0) {
        return true;
    }
    struct cell value;
    if (key_type_is_stored_bound(type, bound)) {
        *rank = key_rank_of(type->coding, bound) + is_after;
    } else if (key_type_read(type, bound, &value, error)) {
        *rank = key_value_rank(&value) + is_after;
    } else if (bound.data[bound.len - 1] == '\0') {
        return fail_as(error, ERROR_BAD_KEY,
                       "does not store its keys in the order of their values, so a range "
                       "cannot go on after a key; read it with a pull job");
    } else {
        return false;
    }
    return true;
}

static bool select_values(struct range *range, const struct bounds *bounds,
                          const struct key_type *type, struct error *error)
{
    /* The text of a time starts with its year, month and day. */
    bool is_time =
        !column_type_is_number(type->coding.type) && type->coding.type != COLUMN_DURATION;
    bool takes_prefix = type->coding.form == KEY_TEXT && is_time;
    if (bounds->prefix.len > 0 && !takes_prefix) {
        return refuse_prefix(bounds->prefix, error);
    }
    if (bounds->limit_needs_order && !is_time) {
        return fail_as(error, ERROR_BAD_KEY,
                       "does not store its keys in the order of their values, so a limit would "
                       "not take the nearest ones; give bounds alone, page with a pull job, "
                       "or load it with --keys u64");
    }
    range_keep_prefix(range, bounds->prefix);
    if (bounds->start.len + bounds->end.len == 0) {
        return true;
    }
    /* A key that is no value counts as the greatest, so that split points leave none out. */
    struct range_values *values = &range->values;
    *values = (struct range_values){type->coding, KEY_RANK_LEAST,
                                    KEY_RANK_MISFIT + (bounds->deletes ? 0 : 1)};
    return find_rank(type, bounds->start, bounds->excludes_start, &values->least, error) &&
           find_rank(type, bounds->end, bounds->includes_end, &values->end, error);
}

/* It is what a program gets for the greatest of no values, and it sorts above every number. */
static bool is_nan(const struct key_type *type, struct slice bound)
{
    struct cell value;
    return type->coding.type == COLUMN_F64 &&
           key_value_read(&value, COLUMN_F64, slice_cut(&bound, '\0')) && isnan(value.f64);
}

bool bounds_find_range(const struct bounds *bounds, const struct key_type *type,
                       struct range *range, struct error *error)
{
    range_init(range, slice_of(NULL, 0), slice_of(NULL, 0));
    enum key_form form = bounds_need_type(bounds) ? type->coding.form : KEY_BYTES;
    if (form != KEY_BYTES && bounds->deletes &&
        (is_nan(type, bounds->start) || is_nan(type, bounds->end))) {
        return fail_as(error, ERROR_BAD_KEY,
                       "has no keys below or above NaN, so that is no bound of a deletion");
    }
    switch (form) {
    case KEY_BYTES:
        narrow_to_start(range, bounds, bounds->start);
        narrow_to_end(range, bounds, bounds->end);
        range_keep_prefix(range, bounds->prefix);
        return true;
    case KEY_ROW_NUMBER:
    case KEY_NATURAL:
        return narrow_naturals(range, bounds, type, error);
    case KEY_DECLARED:
        return narrow_declared(range, bounds, type, error);
    default:
        return select_values(range, bounds, type, error);
    }
}
