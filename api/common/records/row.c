#include "api/common/records/row.h"

#include "api/common/base/text.h"
#include "api/common/records/key_show.h"
#include "api/common/records/number_text.h"
#include "api/common/records/row_form.h"
#include "api/common/records/row_key.h"

uint8_t row_tag_of(const struct column *column)
{
    return (uint8_t)(form_of_type[column->type] | column->role << 2);
}

static void encode_value_cell(uint8_t tag, const struct cell *cell, struct buffer *value)
{
    if (form_of(tag) == FORM_SECONDS && !cell->is_null && cell->nanos > 0) {
        tag |= FORM_FRACTION;
    }
    size_t size = fixed_size(tag);
    char *out = buffer_extend(value, 1 + size);
    *out++ = (char)(tag | (cell->is_null ? ROW_TAG_NULL : 0));
    if (cell->is_null) {
        memset(out, 0, size);
        return;
    }
    if (form_of(tag) == FORM_STRING) {
        value->len -= size;
        buffer_append_sized(value, cell->text);
        return;
    }
    if (is_wide(tag)) {
        memcpy(out, &(__int128_t){wide_of(cell)}, 16);
    } else {
        memcpy(out, form_of(tag) == FORM_F64 ? (const void *)&cell->f64 : &cell->i64, 8);
    }
    if (role_of(tag) == COLUMN_MEAN) {
        memcpy(out + size - 8, &(uint64_t){1}, 8);
    } else if (form_of(tag) == FORM_FRACTION) {
        memcpy(out + 8, &cell->nanos, sizeof cell->nanos);
    }
}

void row_encode_value(const struct schema *schema, const struct cell *cells, struct buffer *value)
{
    for (size_t i = 0; i < schema->count; i++) {
        if (!column_is_key(&schema->columns[i])) {
            encode_value_cell(row_tag_of(&schema->columns[i]), &cells[i], value);
        }
    }
}

bool row_is_value(struct slice value)
{
    for (struct slice stored; take_stored(&value, &stored);) {
    }
    return value.len == 0;
}

static bool sum_fits(struct slice stored)
{
    uint8_t tag = (uint8_t)stored.data[0];
    if (!has_wide_sum(tag)) {
        return true;
    }
    __int128_t sum = load_wide(stored.data + 1);
    if (form_of(tag) == FORM_I128 || form_of(tag) == FORM_FRACTION) {
        return sum != OVERFLOWN;
    }
    return role_of(tag) == COLUMN_MEAN || sum == (int64_t)sum;
}

bool row_surely_fits(const struct schema *schema, struct slice key, struct slice value)
{
    bool fits = true;
    for (size_t i = 0; fits && i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        struct slice stored;
        if (column->type > COLUMN_F64 || column->trait == COLUMN_EMPTY ||
            column->role == COLUMN_MEAN) {
            return false;
        }
        fits = column_is_key(column)
                   ? row_key_skip_cell(column, &key)
                   : take_stored(&value, &stored) && sum_fits(stored) &&
                         ((uint8_t)stored.data[0] & ~ROW_TAG_NULL) == row_tag_of(column);
    }
    return fits && value.len == 0 && (key.len == 0 || schema->is_numbered);
}

bool row_sums_fit(struct slice value)
{
    bool fit = true;
    for (struct slice stored; take_stored(&value, &stored);) {
        fit &= sum_fits(stored);
    }
    return fit;
}

static __int128_t divide_down(__int128_t number, __int128_t divisor)
{
    return number / divisor - (number % divisor < 0);
}

/* That of durations, or of times of which one had a fraction, is in the column's unit. */
static bool decode_mean(const struct column *column, struct slice stored, struct cell *cell)
{
    int64_t count = (int64_t)load_u64(stored.data + stored.len - 8);
    if (count <= 0) {
        return false;
    }
    if (column->type == COLUMN_F64) {
        cell->f64 = load_f64(stored.data + 1) / (double)count;
        return true;
    }
    __int128_t sum = load_wide(stored.data + 1);
    __int128_t units = number_text_power_of_ten(column->scale);
    if (column->type == COLUMN_DURATION || form_of((uint8_t)stored.data[0]) == FORM_FRACTION) {
        __int128_t unit = NANOS_PER_SECOND / units;
        return cell_set_nanoseconds(cell, divide_down(sum, count * unit) * unit);
    }
    cell->f64 = (double)sum / (double)count / (double)units;
    cell->i64 = (int64_t)divide_down(sum, count);
    return true;
}

/* A null is null under any type, so a column that has had no other cell can be given one. */
static bool decode_value_cell(const struct column *column, struct slice stored, struct cell *cell)
{
    uint8_t tag = (uint8_t)stored.data[0];
    cell->is_null = tag & ROW_TAG_NULL;
    if (cell->is_null || column_tag_of(tag) != row_tag_of(column)) {
        return cell->is_null && role_of(tag) == column->role;
    }
    if (column->role == COLUMN_MEAN) {
        return decode_mean(column, stored, cell);
    }
    if (form_of(tag) == FORM_STRING) {
        cell->text = slice_after(stored, 1 + sizeof(uint32_t));
        return true;
    }
    if (form_of(tag) == FORM_I128) {
        return set_wide(cell, load_wide(stored.data + 1));
    }
    cell->i64 = (int64_t)load_u64(stored.data + 1);
    cell->f64 = load_f64(stored.data + 1);
    cell->nanos = form_of(tag) == FORM_FRACTION ? (int32_t)load_u32(stored.data + 1 + 8) : 0;
    return cell->nanos >= 0 && cell->nanos < NANOS_PER_SECOND;
}

static bool refuse_sum(const struct schema *schema, const struct column *column, struct slice key,
                       struct error *error)
{
    return fail_as(error, ERROR_MISFIT,
                   "the sum in column \"%s\" for %s does not fit %s; declare it as f64",
                   text_show(column->name).text, key_show(schema, key).text,
                   column->type == COLUMN_I64 ? "64 bits" : "its type");
}

bool row_decode(const struct schema *schema, struct slice key, struct slice value,
                struct cell *cells, struct buffer *scratch, struct error *error)
{
    scratch->len = 0;
    buffer_extend(scratch, key.len);
    scratch->len = 0;
    struct slice key_rest = key;
    bool ok = true;
    for (size_t i = 0; ok && i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        bool is_ratio = column->role == COLUMN_MEAN && column_type_is_number(column->type);
        cells[i] =
            (struct cell){.type = is_ratio ? COLUMN_F64 : column->type, .scale = column->scale};
        struct slice stored;
        if (column_is_key(column)) {
            ok = row_key_decode_cell(column, &key_rest, scratch, &cells[i]);
            continue;
        }
        ok = take_stored(&value, &stored);
        if (ok && !sum_fits(stored)) {
            return refuse_sum(schema, column, key, error);
        }
        ok = ok && decode_value_cell(column, stored, &cells[i]);
    }
    bool key_is_used = schema->is_numbered || key_rest.len == 0 ||
                       (key_rest.len == key.len && slice_is(key, "\1"));
    return (ok && key_is_used && value.len == 0) ||
           fail_as(error, ERROR_MISFIT,
                   "the record with key \"%s\" is not a row of the table's columns",
                   text_show(key).text);
}

bool row_split(const struct schema *schema, struct slice value, struct slice *stored)
{
    for (size_t i = 0; i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        if (column_is_key(column)) {
            continue;
        }
        if (!take_stored(&value, &stored[i])) {
            return false;
        }
        uint8_t tag = (uint8_t)stored[i].data[0];
        if (tag & ROW_TAG_NULL ? role_of(tag) != column->role
                               : column_tag_of(tag) != row_tag_of(column)) {
            return false;
        }
    }
    return value.len == 0;
}

bool row_decode_stored(const struct column *column, struct slice stored, struct cell *cell)
{
    uint8_t tag = (uint8_t)stored.data[0];
    *cell = (struct cell){.type = column->type, .scale = column->scale};
    if ((tag & ROW_TAG_NULL) || (column->role != COLUMN_SUM && column->role != COLUMN_MEAN)) {
        return decode_value_cell(column, stored, cell);
    }
    if (column->type == COLUMN_F64) {
        cell->f64 = load_f64(stored.data + 1);
        return true;
    }
    __int128_t sum = load_wide(stored.data + 1);
    cell->i64 = (int64_t)sum;
    cell->type = column->type == COLUMN_I64 && cell->i64 != sum ? COLUMN_DECIMAL : column->type;
    return set_wide(cell, sum);
}

void row_encode_stored(const struct column *column, const struct cell *cell, struct slice stored,
                       struct buffer *value)
{
    encode_value_cell(row_tag_of(column), cell, value);
    if (column->role == COLUMN_MEAN && !cell->is_null) {
        memcpy(value->data + value->len - 8, stored.data + stored.len - 8, 8);
    }
}
