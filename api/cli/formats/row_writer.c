#include "api/cli/formats/row_writer.h"

#include <math.h>

#include "api/cli/formats/csv.h"
#include "api/common/base/text.h"
#include "api/common/records/csv_row.h"
#include "api/common/records/json_text.h"
#include "api/common/records/key_show.h"

enum {
    /* A longer cell pushes the rest of its own row aside. */
    MAX_WIDTH = 48,
    GAP = 2,
};

bool row_writer_supports(const struct schema *schema, enum format format)
{
    if (format == FORMAT_LINES || format == FORMAT_YDF) {
        return false;
    }
    return schema->count > 0 || (schema->layout == SCHEMA_JSON && format == FORMAT_JSONL);
}

/* A name that is not UTF-8 is escaped for files too. */
static struct slice name_of(struct row_writer *writer, size_t column)
{
    struct slice name = writer->columns->columns[column].name;
    if (writer->exporter->format != FORMAT_UNKNOWN && text_is_utf8(name)) {
        return name;
    }
    writer->text.len = 0;
    text_escape(&writer->text, name, TEXT_EXACT);
    return buffer_slice(&writer->text);
}

static void show_columns(struct row_writer *writer, const struct schema *columns)
{
    writer->columns = columns;
    slice_list_fini(&writer->members);
    struct buffer member = {0};
    for (size_t i = 0; writer->exporter->format == FORMAT_JSONL && i < columns->count; i++) {
        member.len = 0;
        json_write_string(&member, name_of(writer, i));
        slice_list_add(&writer->members, slice_of(member.data, member.len - 1));
    }
    buffer_fini(&member);
}

void row_writer_init(struct row_writer *writer, const struct exporter *exporter,
                     const struct schema *schema)
{
    *writer = (struct row_writer){.exporter = exporter};
    decoder_init(&writer->decoder, schema);
    show_columns(writer, schema);
}

bool row_writer_select(struct row_writer *writer, struct slice names, struct error *error)
{
    bool ok = projection_init(&writer->selected, writer->decoder.schema, names, error);
    show_columns(writer, &writer->selected.columns);
    return ok;
}

static bool has_selection(const struct row_writer *writer)
{
    return writer->columns != writer->decoder.schema;
}

static bool read_row(struct row_writer *writer, struct slice key, struct slice value,
                     struct error *error)
{
    bool ok = decoder_read(&writer->decoder, key, value, error);
    writer->cells = has_selection(writer)
                        ? projection_pick(&writer->selected, writer->decoder.cells)
                        : writer->decoder.cells;
    return ok;
}

void row_writer_fini(struct row_writer *writer)
{
    decoder_fini(&writer->decoder);
    projection_fini(&writer->selected);
    slice_list_fini(&writer->members);
    free(writer->widths);
    buffer_fini(&writer->text);
}

/* Whether it is written in digits, as infinity and NaN are not. */
static bool is_finite_number(const struct cell *cell)
{
    return cell->type == COLUMN_F64 ? isfinite(cell->f64) : column_type_is_number(cell->type);
}

/* What was loaded as text stays as it was written: version 1.10 is not 1.1. */
static struct slice text_of(struct row_writer *writer, const struct cell *cell)
{
    if (cell->is_null) {
        return slice_of("", 0);
    }
    if (cell->type == COLUMN_TEXT || (cell->text.len > 0 && cell->type != COLUMN_BYTES)) {
        return cell->text;
    }
    writer->text.len = 0;
    cell_write(cell, &writer->text);
    return buffer_slice(&writer->text);
}

static struct slice escaped_text_of(struct row_writer *writer, const struct cell *cell)
{
    if (cell->is_null || !column_type_is_string(cell->type)) {
        return text_of(writer, cell);
    }
    writer->text.len = 0;
    text_escape(&writer->text, cell->text, TEXT_EXACT);
    return buffer_slice(&writer->text);
}

static void widen(struct row_writer *writer, size_t column, struct slice text)
{
    size_t width = export_width(text);
    writer->widths[column] = MAX(writer->widths[column], MIN(width, MAX_WIDTH));
}

void row_writer_align(struct row_writer *writer, struct slice key, struct slice value)
{
    size_t count = writer->columns->count;
    if (writer->widths == NULL) {
        writer->widths = memory_new(count, sizeof *writer->widths);
        for (size_t i = 0; i < count; i++) {
            widen(writer, i, name_of(writer, i));
        }
    }
    struct error told_when_written;
    if (read_row(writer, key, value, &told_when_written)) {
        for (size_t i = 0; i < count; i++) {
            widen(writer, i, escaped_text_of(writer, &writer->cells[i]));
        }
    }
}

static void append_spaces(struct buffer *out, size_t count)
{
    memset(buffer_extend(out, count), ' ', count);
}

static void add_for_people(const struct row_writer *writer, size_t column, struct slice text,
                           struct buffer *out)
{
    const struct schema *schema = writer->columns;
    if (writer->widths == NULL) {
        buffer_append(out, slice_of("\t", column > 0));
        buffer_append(out, text);
        return;
    }
    size_t width = export_width(text);
    size_t padding = writer->widths[column] - MIN(width, writer->widths[column]);
    bool is_at_right = column_type_is_number(schema->columns[column].type);
    append_spaces(out, (column > 0 ? GAP : 0U) + (is_at_right ? padding : 0));
    buffer_append(out, text);
    append_spaces(out, is_at_right || column + 1 == schema->count ? 0 : padding);
}

static void add_to_table(const struct row_writer *writer, size_t column, struct slice text,
                         bool is_safe, bool may_be_bare, struct buffer *out)
{
    char delimiter = writer->exporter->format == FORMAT_CSV ? ',' : '\t';
    buffer_append(out, slice_of(&delimiter, column > 0));
    if (writer->exporter->for_spreadsheet && !is_safe) {
        export_disarmed(out, text, delimiter);
        return;
    }
    csv_row_write_cell(out, text, delimiter, text.len == 0 && !may_be_bare);
}

void row_writer_start(struct row_writer *writer, struct buffer *out)
{
    if (writer->exporter->format == FORMAT_JSONL) {
        return;
    }
    buffer_append_text(out, writer->exporter->for_spreadsheet ? EXPORT_BYTE_ORDER_MARK : "");
    for (size_t i = 0; i < writer->columns->count; i++) {
        if (writer->exporter->format == FORMAT_UNKNOWN) {
            add_for_people(writer, i, name_of(writer, i), out);
        } else {
            add_to_table(writer, i, name_of(writer, i), false, false, out);
        }
    }
    buffer_append_byte(out, '\n');
}

/* In JSON, a control character can only be white space. */
static void add_as_one_line(struct slice json, struct buffer *out)
{
    char *line = buffer_extend(out, json.len);
    for (size_t i = 0; i < json.len; i++) {
        line[i] = (char)((uint8_t)json.data[i] < ' ' ? ' ' : json.data[i]);
    }
}

static void add_member(struct row_writer *writer, size_t column, struct buffer *out)
{
    const struct cell *cell = &writer->cells[column];
    bool is_bytes = !cell->is_null && cell->type == COLUMN_TEXT && !text_is_utf8(cell->text);
    buffer_append_byte(out, column == 0 ? '{' : ',');
    buffer_append(out, writer->members.items[column]);
    buffer_append_text(out, is_bytes ? "_hex\":\"" : "\":");
    if (is_bytes) {
        byte_form_write(BYTE_FORM_HEX, cell->text, out);
        buffer_append_byte(out, '"');
    } else if (!cell->is_null && cell->type == COLUMN_JSON) {
        add_as_one_line(cell->text, out);
    } else if (!cell->is_null && cell->type == COLUMN_F64 && !isfinite(cell->f64)) {
        /* Strict readers refuse a bare NaN. */
        json_write_string(out, text_of(writer, cell));
    } else {
        cell_write_json(cell, out);
    }
}

/* As it is, but with quotes around a member that is NaN or infinite, as add_member writes them. */
static void add_stored_object(const struct json_members *members, struct slice value,
                              struct buffer *out)
{
    for (size_t i = 0; i < members->count; i++) {
        struct slice source = members->items[i].source;
        if (members->items[i].kind == MEMBER_NUMBER && source.data[source.len - 1] > '9') {
            size_t before = (size_t)(source.data - value.data);
            add_as_one_line(slice_of(value.data, before), out);
            json_write_string(out, source);
            value = slice_after(value, before + source.len);
        }
    }
    add_as_one_line(value, out);
}

static void add_object(struct row_writer *writer, struct slice value, struct buffer *out)
{
    const struct schema *schema = writer->columns;
    if (schema->layout == SCHEMA_JSON) {
        add_stored_object(&writer->decoder.json, value, out);
        return;
    }
    for (size_t i = 0; i < schema->count; i++) {
        add_member(writer, i, out);
    }
    buffer_append_byte(out, '}');
}

/*
 * Quotes tell empty text from null. But a row of only nulls would pass for a blank line or for a
 * spreadsheet's padding, so one of them gets quotes too: if possible, one that cannot be a string.
 * Gives its column, or SIZE_MAX.
 */
static size_t find_quoted_null(const struct row_writer *writer)
{
    const struct schema *schema = writer->columns;
    if (schema->count > 1 && !schema->is_created && !schema->is_numbered &&
        !has_selection(writer)) {
        return SIZE_MAX;
    }
    size_t column = 0;
    for (size_t i = 0; i < schema->count; i++) {
        if (!writer->cells[i].is_null) {
            return SIZE_MAX;
        }
        column = column_type_is_string(schema->columns[column].type) ? i : column;
    }
    return column;
}

static bool add_cells(struct row_writer *writer, struct slice key, struct buffer *out,
                      struct error *error)
{
    const struct schema *schema = writer->columns;
    size_t quoted_null = find_quoted_null(writer);
    for (size_t i = 0; i < schema->count; i++) {
        const struct cell *cell = &writer->cells[i];
        if (writer->exporter->format == FORMAT_UNKNOWN) {
            add_for_people(writer, i, escaped_text_of(writer, cell), out);
            continue;
        }
        struct slice text = text_of(writer, cell);
        if (!text_is_utf8(text)) {
            return fail(error,
                        "column \"%s\" of %s is not UTF-8, which only "
                        "--format jsonl can write",
                        text_show(schema->columns[i].name).text,
                        key_show(writer->decoder.schema, key).text);
        }
        add_to_table(writer, i, text, cell->is_null || is_finite_number(cell),
                     cell->is_null && i != quoted_null, out);
    }
    return true;
}

bool row_writer_add(struct row_writer *writer, struct slice key, struct slice value,
                    struct buffer *out, struct error *error)
{
    if (!read_row(writer, key, value, error)) {
        return fail(error, "%s; --raw gives the records as they are", error->message);
    }
    if (writer->exporter->format == FORMAT_JSONL) {
        add_object(writer, value, out);
    } else if (!add_cells(writer, key, out, error)) {
        return false;
    }
    buffer_append_byte(out, '\n');
    return true;
}
