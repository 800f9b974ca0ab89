#include "api/common/records/encoder.h"

#include <math.h>

#include "api/common/base/text.h"
#include "api/common/records/csv_row.h"
#include "api/common/records/json_text.h"
#include "api/common/records/tarantool_row.h"

void encoder_fini(struct encoder *encoder)
{
    buffer_fini(&encoder->key);
    buffer_fini(&encoder->value);
    buffer_fini(&encoder->text);
}

static bool write_key(struct encoder *encoder, const struct column *column, const struct cell *cell,
                      struct error *error)
{
    cell_write_field(cell, &encoder->key);
    return encoder->key.len > 0 ||
           fail_as(error, ERROR_MISFIT, "the key column \"%s\" is null or empty",
                   text_show(column->name).text);
}

static void write_csv_cell(struct encoder *encoder, const struct cell *cell)
{
    encoder->text.len = 0;
    cell_write(cell, &encoder->text);
    bool is_empty_string = !cell->is_null && encoder->text.len == 0;
    csv_row_write_cell(&encoder->value, buffer_slice(&encoder->text), ',', is_empty_string);
}

/* A null is left out, unless it is JSON that was written so. */
static bool write_member(struct buffer *value, const struct column *column, const struct cell *cell,
                         struct error *error)
{
    if (cell->is_null && cell->text.len == 0) {
        return true;
    }
    buffer_append(value, slice_of(",", value->len > 1));
    json_write_string(value, column->name);
    buffer_append_byte(value, ':');
    struct slice quote = slice_of("\"", cell->type == COLUMN_F64 && !isfinite(cell->f64));
    buffer_append(value, quote);
    cell_write_json(cell, value);
    buffer_append(value, quote);
    return cell->type != COLUMN_TEXT || text_is_utf8(cell->text) ||
           fail_as(error, ERROR_MISFIT,
                   "the text in column \"%s\" is not UTF-8, which JSON must be",
                   text_show(column->name).text);
}

static bool write_plain(struct buffer *value, const struct column *column, const struct cell *cell,
                        struct error *error)
{
    if (cell->is_null || cell->nanos != 0) {
        return fail_as(error, ERROR_MISFIT,
                       "column \"%s\" is the whole value of a record, and cannot %s",
                       text_show(column->name).text, cell->is_null ? "be null" : "have a fraction");
    }
    const void *number = cell->type == COLUMN_F64 ? (const void *)&cell->f64 : &cell->i64;
    buffer_append(value, column_type_is_string(cell->type) ? cell->text
                                                           : slice_of(number, sizeof(uint64_t)));
    return true;
}

bool encoder_write(struct encoder *encoder, const struct schema *schema, const struct cell *cells,
                   struct error *error)
{
    struct buffer *value = &encoder->value;
    encoder->key.len = 0;
    value->len = 0;
    if (schema->layout == SCHEMA_ROWS) {
        row_encode_key(schema, cells, &encoder->key);
        row_encode_value(schema, cells, value);
        return true;
    }
    if (schema->layout == SCHEMA_TARANTOOL) {
        return tarantool_row_encode(schema, cells, &encoder->key, value, error);
    }
    /* A box would be rounded, and a later timestamp might be overwritten. */
    if (schema->layout == SCHEMA_SCALEPHANT && schema->count > schema_count_keys(schema)) {
        return fail_as(error, ERROR_MISFIT,
                       "rows cannot become scalephant's tuples; write them through the gateway");
    }
    bool ok = true;
    buffer_append(value, slice_of("{", schema->layout == SCHEMA_JSON));
    for (size_t i = 0; ok && i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        if (column_is_key(column) && !write_key(encoder, column, &cells[i], error)) {
            return false;
        }
        if (schema->layout == SCHEMA_CSV) {
            buffer_append(value, slice_of(",", i > 0));
            write_csv_cell(encoder, &cells[i]);
        } else if (schema->layout == SCHEMA_JSON) {
            ok = write_member(value, column, &cells[i], error);
        } else if (!column_is_key(column)) {
            ok = write_plain(value, column, &cells[i], error);
        }
    }
    buffer_append(value, slice_of("}", schema->layout == SCHEMA_JSON));
    return ok;
}
