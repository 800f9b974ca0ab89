#include "api/common/records/key_show.h"

#include "api/common/records/key_value.h"

static void append_cell(struct buffer *out, const struct cell *cell)
{
    if (cell->is_null) {
        buffer_append_text(out, "null");
    } else if (column_type_is_string(cell->type)) {
        buffer_printf(out, "\"%s\"", text_show(cell->text).text);
    } else {
        cell_write(cell, out);
    }
}

static bool append_declared(struct buffer *out, const struct schema *keys, struct slice key)
{
    struct cell *cells = memory_new(keys->count + 1, sizeof *cells);
    struct buffer scratch = {0};
    struct error ignored;
    bool ok = row_decode(keys, key, slice_of(NULL, 0), cells, &scratch, &ignored);
    if (ok) {
        buffer_append_text(out, keys->count == 0 ? "the only row" : "key ");
        for (size_t i = 0; i < keys->count; i++) {
            buffer_append_text(out, i > 0 ? ", " : keys->count > 1 ? "(" : "");
            append_cell(out, &cells[i]);
        }
        buffer_append_text(out, keys->count > 1 ? ")" : "");
    }
    buffer_fini(&scratch);
    free(cells);
    return ok;
}

/* A row number, or the key of a plain table whose key column is not text. */
static bool append_number(struct buffer *out, const struct schema *keys, struct slice key)
{
    struct key_coding coding = {KEY_BIG_ENDIAN,
                                keys->count > 0 ? keys->columns[0].type : COLUMN_I64};
    struct cell cell;
    if (schema_is_blank(keys) || schema_holds_tuples(keys) ||
        !key_value_decode(&cell, coding, key)) {
        return false;
    }
    bool is_row = keys->count == 0 && key.data[0] == '\0' && key.data[1] == '\0';
    bool is_typed =
        keys->count > 0 && keys->layout == SCHEMA_PLAIN && !column_type_is_string(cell.type);
    if (is_row || is_typed) {
        buffer_append_text(out, is_row ? "row " : "key ");
        append_cell(out, &cell);
    }
    return is_row || is_typed;
}

void key_show_print_columns(const struct schema *schema, struct buffer *out)
{
    struct schema keys = {0};
    schema_copy_keys(&keys, schema);
    if (schema_declares_keys(schema) || schema->layout == SCHEMA_PLAIN) {
        schema_print(schema->layout == SCHEMA_ROWS && keys.count > 0 ? &keys : schema, out);
    } else if (keys.count == 0 && !schema_is_blank(schema) && !schema_holds_tuples(schema)) {
        schema_print(&(struct schema){.is_numbered = true}, out);
    }
    schema_fini(&keys);
}

struct shown key_show(const struct schema *schema, struct slice key)
{
    struct schema keys = {0};
    if (schema != NULL) {
        schema_copy_keys(&keys, schema);
    }
    struct buffer out = {0};
    if (!(schema_declares_keys(&keys) ? append_declared(&out, &keys, key)
                                      : append_number(&out, &keys, key))) {
        buffer_printf(&out, "key \"%s\"", text_show(key).text);
    }
    struct shown shown = text_show_line(buffer_slice(&out));
    buffer_fini(&out);
    schema_fini(&keys);
    return shown;
}

struct shown key_show_alone(const struct schema *schema, struct slice key)
{
    struct shown shown = key_show(schema, key);
    struct slice phrase = slice_of_text(shown.text);
    struct slice word = slice_of_text("key ");
    return text_show_line(slice_after(phrase, slice_starts_with(phrase, word) ? word.len : 0));
}
