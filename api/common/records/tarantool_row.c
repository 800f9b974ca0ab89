#include "api/common/records/tarantool_row.h"

#include <float.h>
#include <math.h>

#include "api/common/base/text.h"
#include "api/common/records/key_text.h"
#include "api/common/records/tnt_tuple.h"

/* The bytes of a number, or 0 for a cell that is stored as its text. */
static size_t width_of(const struct column *column)
{
    static const uint8_t widths[COLUMN_TRAITS] = {
        [COLUMN_U8] = 1, [COLUMN_U16] = 2, [COLUMN_U32] = 4, [COLUMN_U64] = 8,
        [COLUMN_I8] = 1, [COLUMN_I16] = 2, [COLUMN_I32] = 4, [COLUMN_F32] = 4,
    };
    if (column_is_packed(column)) {
        return widths[column->trait];
    }
    return column->type == COLUMN_I64 || column->type == COLUMN_F64 ? sizeof(uint64_t) : 0;
}

static bool is_unsigned(const struct column *column)
{
    return column->trait >= COLUMN_U8 && column->trait <= COLUMN_U64;
}

bool tarantool_row_can_be_key(const struct column *column)
{
    return column->type == COLUMN_TEXT || column->type == COLUMN_BYTES ||
           (column->type != COLUMN_F64 && width_of(column) >= sizeof(uint32_t));
}

static struct cell number_of(const struct column *column, uint64_t bits)
{
    struct cell cell = {.type = column->type};
    if (column->trait == COLUMN_F32) {
        float real;
        memcpy(&real, &(uint32_t){(uint32_t)bits}, sizeof real);
        cell.f64 = (double)real;
    } else if (column->type == COLUMN_F64) {
        memcpy(&cell.f64, &bits, sizeof bits);
    } else if (column->type == COLUMN_DECIMAL) {
        cell.decimal = bits;
    } else {
        size_t spare = is_unsigned(column) ? 0 : 64 - 8 * width_of(column);
        cell.i64 = (int64_t)(bits << spare) >> spare;
    }
    return cell;
}

/* Clients send a small integer as 4 bytes, even where its neighbours have 8. */
static bool read_number(struct cell *cell, const struct column *column, struct slice field,
                        struct error *error)
{
    size_t width = width_of(column);
    bool is_small =
        field.len == sizeof(uint32_t) && width > field.len && column->type != COLUMN_F64;
    if (field.len != width && !is_small) {
        return fail(error, "column \"%s\" is %s, which has %zu byte%s, and its field has %zu",
                    text_show(column->name).text, column_show_type(column).text, width,
                    width == 1 ? "" : "s", field.len);
    }
    uint64_t bits = reader_little(&(struct reader){.rest = field}, field.len);
    *cell = number_of(column, bits);
    return !is_small || is_unsigned(column) || bits <= INT32_MAX ||
           fail(error, "column \"%s\" is i64, and its field of 4 bytes may mean %u or %d",
                text_show(column->name).text, (uint32_t)bits, (int32_t)bits);
}

static bool check_key(const struct column *column, const struct cell *cell, struct error *error)
{
    if (cell->is_null) {
        return fail_as(error, ERROR_MISFIT, "the key column \"%s\" is null",
                       text_show(column->name).text);
    }
    return cell->type != COLUMN_I64 || cell->i64 >= 0 ||
           fail_as(error, ERROR_MISFIT,
                   "the key column \"%s\" cannot be negative, since Tarantool's keys have no sign",
                   text_show(column->name).text);
}

bool tarantool_row_decode(const struct schema *schema, struct slice key, struct slice value,
                          struct cell *cells, struct arena *room, struct buffer *scratch,
                          struct error *error)
{
    struct tnt_tuple tuple;
    if (!tnt_tuple_parse(&tuple, value)) {
        return fail(error, "it is not one of Tarantool's tuples");
    }
    scratch->len = 0;
    for (size_t i = 0; i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        size_t width = width_of(column);
        bool is_missing = tuple.count == 0;
        struct slice field = tnt_tuple_shift(&tuple);
        if (is_missing || (width > 0 && field.len == 0)) {
            cells[i] = cell_null(column);
        } else if (width > 0 ? !read_number(&cells[i], column, field, error)
                             : !cell_read_field(&cells[i], column, field, room, error)) {
            return false;
        }
        if (column_is_key(column)) {
            if (!check_key(column, &cells[i], error)) {
                return false;
            }
            tnt_append_key_part(scratch, field, width);
        }
    }
    return key.len == 0 || scratch->len == 0 || slice_equal(key, buffer_slice(scratch)) ||
           fail(error,
                "the key columns give the key \"%s\"; they must be the parts of index 0 in its "
                "order, with u32 for a NUM, i64 or u64 for a NUM64, and text or bytes for a STR",
                text_show(buffer_slice(scratch)).text);
}

/* False if the column's bytes cannot hold it exactly. */
static bool find_bits(const struct column *column, const struct cell *cell, uint64_t *bits)
{
    if (column->trait == COLUMN_F32) {
        bool is_in_range = !isfinite(cell->f64) || fabs(cell->f64) <= (double)FLT_MAX;
        float real = is_in_range ? (float)cell->f64 : 0;
        *bits = load_u32(&real);
        return (double)real == cell->f64 || isnan(real);
    }
    if (column->type == COLUMN_F64) {
        *bits = load_u64(&cell->f64);
        return true;
    }
    __int128_t integer = column->type == COLUMN_DECIMAL ? cell->decimal : cell->i64;
    __int128_t count = (__int128_t)1 << 8 * width_of(column);
    __int128_t least = is_unsigned(column) ? 0 : -count / 2;
    *bits = (uint64_t)integer;
    return integer >= least && integer < least + count;
}

/* Sets `field`, which is empty for a null. */
static bool write_field(struct buffer *field, const struct column *column, const struct cell *cell,
                        struct error *error)
{
    uint64_t bits;
    field->len = 0;
    if (column_is_key(column) && !check_key(column, cell, error)) {
        return false;
    }
    if (cell->is_null) {
        return true;
    }
    if (width_of(column) == 0) {
        cell_write_field(cell, field);
    } else if (find_bits(column, cell, &bits)) {
        buffer_append(field, slice_of(&bits, width_of(column)));
    } else {
        cell_write(cell, field);
        return fail_as(error, ERROR_MISFIT, "column \"%s\" is %s, which cannot hold %s",
                       text_show(column->name).text, column_show_type(column).text,
                       buffer_text(field));
    }
    return true;
}

bool tarantool_row_encode_key_part(const struct column *column, const struct cell *cell,
                                   struct buffer *key, struct error *error)
{
    struct buffer field = {0};
    bool ok = write_field(&field, column, cell, error);
    if (ok) {
        tnt_append_key_part(key, buffer_slice(&field), width_of(column));
    }
    buffer_fini(&field);
    return ok;
}

bool tarantool_row_is_key(const struct schema *schema, struct slice key)
{
    struct buffer text = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < schema->count; i++) {
        size_t width = width_of(&schema->columns[i]);
        if (column_is_key(&schema->columns[i])) {
            ok = width > 0 ? key.len >= width : key_text_take(&key, 0, &text);
            key = slice_after(key, ok ? width : 0);
        }
    }
    buffer_fini(&text);
    return ok && key.len == 0;
}

bool tarantool_row_encode_key(const struct schema *schema, struct slice text, struct buffer *key,
                              struct error *error)
{
    struct schema parts = {0};
    schema_copy_keys(&parts, schema);
    struct arena room = {0};
    bool ok = true;
    bool has_more = true;
    for (size_t i = 0; ok && has_more && i < parts.count; i++) {
        const struct column *column = &parts.columns[i];
        size_t len = text.len;
        struct slice word = i + 1 < parts.count ? slice_cut(&text, '\0') : text;
        has_more = word.len < len;
        struct cell cell;
        ok = (cell_read(&cell, column, word, &room) ||
              cell_refuse(&(struct cell){.type = COLUMN_TEXT, .text = word}, column, error)) &&
             tarantool_row_encode_key_part(column, &cell, key, error);
    }
    arena_fini(&room);
    schema_fini(&parts);
    return ok || fail_as(error, ERROR_BAD_KEY, "%s", error->message);
}

/* The tuple ends with its last cell that is not null. */
bool tarantool_row_encode(const struct schema *schema, const struct cell *cells, struct buffer *key,
                          struct buffer *value, struct error *error)
{
    size_t count = schema->count;
    while (count > 0 && cells[count - 1].is_null && !column_is_key(&schema->columns[count - 1])) {
        count--;
    }
    buffer_append_u32(value, (uint32_t)count);
    struct buffer field = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < count; i++) {
        const struct column *column = &schema->columns[i];
        ok = write_field(&field, column, &cells[i], error);
        if (ok && cells[i].is_null &&
            (column->type == COLUMN_TEXT || column->type == COLUMN_BYTES)) {
            ok = fail_as(error, ERROR_MISFIT,
                         "column \"%s\" is null, but before other fields of a tuple it can only be "
                         "empty",
                         text_show(column->name).text);
        }
        tnt_append_field(value, buffer_slice(&field));
        if (ok && column_is_key(column)) {
            tnt_append_key_part(key, buffer_slice(&field), width_of(column));
        }
    }
    buffer_fini(&field);
    return ok && (key->len > 0 || fail_as(error, ERROR_MISFIT,
                                          "a row needs key columns to become a tuple; declare the "
                                          "parts of index 0 with the role key"));
}
