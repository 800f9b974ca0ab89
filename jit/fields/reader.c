#include "jit/fields/reader.h"

#include <stdarg.h>
#include <stdio.h>

#include "api/common/records/csv_row.h"
#include "api/common/records/number_text.h"
#include "api/common/records/time_text.h"
#include "jit/fields/json_path.h"
#include "jit/fields/scratch.h"
#include "jit/fields/sightings.h"
#include "jit/sandbox/port.h"

#define OUT_OF_LINE __attribute__((noinline))

__attribute__((format(printf, 2, 3))) static _Noreturn void refuse(const struct reader *reader,
                                                                   const char *format, ...)
{
    char problem[MAX_FAILURE_TEXT];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem, sizeof problem, format, arguments);
    va_end(arguments);
    port_fail_record("read a record of %s that %s", catalog_show(reader->table).text, problem);
}

static void split_csv(struct reader *reader)
{
    size_t wanted = reader->table->schema.count;
    if (reader->text_capacity < wanted + CSV_SPARE_CELLS) {
        reader->texts = memory_reserve(reader->texts, &reader->text_capacity,
                                       wanted + CSV_SPARE_CELLS, sizeof *reader->texts);
    }
    size_t count = csv_row_split(reader->value, reader->texts, wanted, scratch_brief());
    if (count == CSV_BAD_QUOTES) {
        refuse(reader, "is not CSV (a quote does not close at the end of its cell)");
    }
    if (count != wanted) {
        refuse(reader, "has %zu cells for %zu columns", count, wanted);
    }
}

static void split_json(struct reader *reader)
{
    struct job_table *table = reader->table;
    if (reader->tree == NULL) {
        reader->tree = json_tree_new();
    }
    const char *problem;
    reader->root = json_tree_parse(reader->tree, reader->value.data, reader->value.len, &problem);
    if (reader->root != NULL) {
        if (catalog_is_open(table)) {
            sightings_add_members(table, reader->root);
        }
        return;
    }
    if (table->schema.layout == SCHEMA_JSON) {
        refuse(reader, "is not JSON (%s)", problem);
    }
    static const char advice[] = "load its file again to give it columns";
    if (slice_starts_with(text_trim(reader->value), slice_of_text("{"))) {
        refuse(reader, "is not JSON (%s); if it is not meant to be, %s", problem, advice);
    }
    port_fail("%s has no columns, and this value is not JSON; read lines of text with "
              "yak_match, or if it is CSV, %s",
              catalog_show(table).text, advice);
}

OUT_OF_LINE static struct slice json_field(struct reader *reader, struct field *field)
{
    if (!reader->is_split) {
        split_json(reader);
        reader->is_split = true;
    }
    enum sighting reached = catalog_is_open(reader->table) ? SIGHTING_NOTHING : SIGHTING_START;
    struct slice text = json_path_follow(reader->root, field->path, field->is_spelt, &reached);
    if (reached > field->sighting) {
        field->sighting = reached;
        sightings_add(reader->table, field->name, reached);
    }
    return text;
}

static struct slice text_of(const struct cell *cell)
{
    if (cell->is_null || cell->type == COLUMN_TEXT) {
        return cell->is_null ? slice_of(NULL, 0) : cell->text;
    }
    char *out = scratch_take_brief(MAX(NUMBER_TEXT_ROOM, TIME_TEXT_ROOM));
    if (cell->type == COLUMN_TIME) {
        return slice_of(out, time_text_write(cell->i64, cell->nanos, true, out));
    }
    return slice_of(out, cell->type == COLUMN_I64 ? number_text_write_i64(cell->i64, out)
                                                  : number_text_write_f64(cell->f64, out));
}

static const struct column *column_at_hand(const struct reader *reader, const struct field *field)
{
    const struct column *column = &reader->table->schema.columns[field->column];
    if (column_is_key(column) && reader->key.data == NULL) {
        port_fail("column \"%s\" of %s is in the record's key, and only its value is at hand; use "
                  "yak_emit_record or yak_lookup_field",
                  text_show(column->name).text, catalog_show(reader->table).text);
    }
    return column;
}

OUT_OF_LINE static struct slice plain_field(const struct reader *reader, const struct field *field)
{
    const struct column *column = column_at_hand(reader, field);
    struct cell cell = {.type = column->type};
    cell.text = column_is_key(column) ? reader->key : reader->value;
    if (column->type != COLUMN_TEXT) {
        if (cell.text.len != sizeof(uint64_t)) {
            refuse(reader, "has %zu bytes for the %s in column \"%s\"", cell.text.len,
                   column_type_name(column->type), text_show(column->name).text);
        }
        uint64_t bits = load_u64(cell.text.data);
        cell.i64 = (int64_t)(column_is_key(column) ? __builtin_bswap64(bits) : bits);
        memcpy(&cell.f64, &cell.i64, sizeof cell.f64);
    }
    return text_of(&cell);
}

static void split_row(struct reader *reader)
{
    const struct schema *schema = &reader->table->schema;
    reader->cells =
        memory_reserve(reader->cells, &reader->cell_capacity, schema->count, sizeof *reader->cells);
    struct slice key = reader->key;
    if (key.data == NULL) {
        /* Any key of the schema will do, since its columns are not given out. */
        static struct buffer nulls;
        for (size_t i = 0; i < schema->count; i++) {
            reader->cells[i].is_null = true;
        }
        nulls.len = 0;
        row_encode_key(schema, reader->cells, &nulls);
        key = buffer_slice(&nulls);
    }
    struct error error;
    if (!row_decode(schema, key, reader->value, reader->cells, &reader->key_texts, &error)) {
        refuse(reader, "cannot be decoded (%s)", error.message);
    }
}

OUT_OF_LINE static struct slice row_field(struct reader *reader, const struct field *field)
{
    column_at_hand(reader, field);
    if (!reader->is_split) {
        split_row(reader);
        reader->is_split = true;
    }
    return text_of(&reader->cells[field->column]);
}

struct slice reader_field(struct reader *reader, struct field *field)
{
    if (field->column == CATALOG_NO_COLUMN) {
        return slice_of(NULL, 0);
    }
    enum schema_layout layout = reader->table->schema.layout;
    if (layout == SCHEMA_CSV) {
        if (!reader->is_split) {
            split_csv(reader);
            reader->is_split = true;
        }
        struct slice cell = reader->texts[field->column];
        return cell.len > 0 || cell.data == csv_row_empty_text ? cell : slice_of(csv_cells_null, 0);
    }
    if (layout == SCHEMA_PLAIN) {
        return plain_field(reader, field);
    }
    return layout == SCHEMA_ROWS ? row_field(reader, field) : json_field(reader, field);
}

struct slice reader_peek(struct reader *reader, const struct field *field)
{
    const struct schema *schema = &reader->table->schema;
    bool is_in_key = (schema->layout == SCHEMA_PLAIN || schema->layout == SCHEMA_ROWS) &&
                     field->column != CATALOG_NO_COLUMN &&
                     column_is_key(&schema->columns[field->column]);
    struct field seen = *field;
    seen.sighting = SIGHTING_WHOLE;
    return is_in_key && reader->key.data == NULL ? slice_of(NULL, 0) : reader_field(reader, &seen);
}
