#include "jit/fields/reader.h"

#include <stdarg.h>
#include <stdio.h>

#include "api/common/records/csv_row.h"
#include "api/common/records/padding.h"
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

static const struct json_node *parse_json(struct reader *reader, struct slice text,
                                          const char **problem)
{
    if (reader->tree == NULL) {
        reader->tree = json_tree_new();
    }
    return json_tree_parse(reader->tree, text.data, text.len, problem);
}

static void split_json(struct reader *reader)
{
    struct job_table *table = reader->table;
    const char *problem;
    reader->root = parse_json(reader, reader->value, &problem);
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

static struct slice with_origin(struct slice text, enum column_type origin)
{
    return scratch_tracks_origins() && origin != COLUMN_TEXT ? scratch_copy(text, origin) : text;
}

static struct slice text_of_cell(const struct cell *cell)
{
    static struct buffer text;
    if (cell->is_null) {
        return slice_of(NULL, 0);
    }
    if (cell->type == COLUMN_JSON && cell->text.data[0] == '"') {
        struct cell string = *cell;
        struct error unused;
        cell_convert(&string, &(struct column){.type = COLUMN_TEXT}, scratch_brief(), &unused);
        return with_origin(string.text, COLUMN_JSON);
    }
    if (column_type_is_string(cell->type)) {
        /* A number of JSON is exact, as it is written. */
        bool is_number = cell->type == COLUMN_JSON && strchr("{[tf", cell->text.data[0]) == NULL;
        return with_origin(cell->text, is_number ? COLUMN_I64 : COLUMN_TEXT);
    }
    text.len = 0;
    cell_write(cell, &text);
    return scratch_copy(buffer_slice(&text), cell->type);
}

/* What the decoder makes of a string that is stored as text. */
static struct cell cell_of_text(struct slice text, enum column_type type)
{
    struct cell cell;
    bool is_read = cell_read(&cell, &(struct column){.type = type}, text, scratch_brief());
    return is_read ? cell : (struct cell){.type = COLUMN_TEXT, .text = text};
}

/* Any cell but a string keeps its spelling, so it need not be read. */
static struct slice written_field(struct slice text, enum column_type type)
{
    if (column_type_is_string(type)) {
        struct cell cell = cell_of_text(text, type);
        return text_of_cell(&cell);
    }
    bool is_null = type != COLUMN_I64 && type != COLUMN_F64 && padding_strip(text).len == 0;
    return is_null ? slice_of(NULL, 0) : with_origin(text, type);
}

/* `reached` is how far the name is known to lead already. */
static const struct json_node *follow(const struct reader *reader, struct field *field,
                                      struct slice path, bool is_spelt, enum sighting reached)
{
    const struct json_node *found =
        reader->root != NULL ? json_path_follow(reader->root, path, is_spelt, &reached) : NULL;
    if (reached > field->sighting) {
        field->sighting = reached;
        sightings_add(reader->table, field->name, reached);
    }
    return found;
}

static struct slice text_of_node(const struct json_node *node)
{
    return node != NULL ? slice_of(node->text.data, node->text.len) : slice_of(NULL, 0);
}

static enum column_type origin_of_node(const struct json_node *node, enum column_type type)
{
    if (node == NULL || node->kind != JSON_NUMBER) {
        return node != NULL && node->kind == JSON_STRING ? COLUMN_JSON : COLUMN_TEXT;
    }
    return column_type_is_number(type) ? type : COLUMN_I64;
}

OUT_OF_LINE static struct slice json_field(struct reader *reader, struct field *field)
{
    if (!reader->is_split) {
        split_json(reader);
        reader->is_split = true;
    }
    enum sighting reached = catalog_is_open(reader->table) ? SIGHTING_NOTHING : SIGHTING_START;
    const struct json_node *node = follow(reader, field, field->path, field->is_spelt, reached);
    enum column_type type = field->type;
    if (field->is_verbatim || node == NULL) {
        return text_of_node(node);
    }
    if (node->kind == JSON_STRING && type != COLUMN_TEXT && type != COLUMN_JSON &&
        !column_type_is_number(type)) {
        return written_field(text_of_node(node), type);
    }
    return with_origin(text_of_node(node), origin_of_node(node, type));
}

/* A copy, since the next path may go into another column. */
static struct slice field_inside(struct reader *reader, struct field *field, struct cell cell)
{
    if (reader->root_column != field->column) {
        reader->root_column = field->column;
        const char *problem;
        bool has_parts = !cell.is_null && cell.type == COLUMN_JSON &&
                         (cell.text.data[0] == '{' || cell.text.data[0] == '[');
        reader->root = has_parts ? parse_json(reader, cell.text, &problem) : NULL;
        if (has_parts && reader->root == NULL) {
            refuse(reader, "has JSON that cannot be read (%s)", problem);
        }
    }
    const struct json_node *node = follow(reader, field, field->inner_path, false, SIGHTING_START);
    return scratch_copy(text_of_node(node), origin_of_node(node, COLUMN_JSON));
}

OUT_OF_LINE static struct slice typed_csv_field(struct reader *reader, struct field *field)
{
    struct slice text = reader->texts[field->column];
    if (field->inner_path.data != NULL) {
        bool is_parsed = reader->root_column == field->column;
        return field_inside(reader, field,
                            cell_of_text(text, is_parsed ? COLUMN_TEXT : COLUMN_JSON));
    }
    if (csv_row_is_null(text, column_type_is_string(field->type))) {
        return slice_of(NULL, 0);
    }
    return written_field(text, field->type);
}

bool reader_lacks_key_for(const struct reader *reader, const struct field *field)
{
    const struct schema *schema = &reader->table->schema;
    return reader->key.data == NULL && field->column != CATALOG_NO_COLUMN &&
           !schema_stores_text(schema) && schema->layout != SCHEMA_TARANTOOL &&
           column_is_key(&schema->columns[field->column]);
}

/* For a value that is alone. Any key of the table will do, since its columns are not given out. */
static struct slice any_key(struct job_table *table)
{
    static struct buffer key;
    key.len = 0;
    if (schema_holds_tuples(&table->schema)) {
        return slice_of("", 0);
    }
    if (!schema_declares_keys(&table->schema)) {
        return slice_of("\0\0\0\0\0\0\0", sizeof(uint64_t));
    }
    for (size_t i = 0; i < table->schema.count; i++) {
        table->decoder.cells[i].is_null = true;
    }
    row_encode_key(&table->schema, table->decoder.cells, &key);
    return buffer_slice(&key);
}

OUT_OF_LINE static struct slice decoded_field(struct reader *reader, struct field *field)
{
    struct job_table *table = reader->table;
    if (reader_lacks_key_for(reader, field)) {
        port_fail("column \"%s\" of %s is in the record's key, and only its value is at hand; use "
                  "yak_emit_record or yak_lookup_field",
                  text_show(table->schema.columns[field->column].name).text,
                  catalog_show(table).text);
    }
    if (!reader->is_split) {
        struct slice key = reader->key.data != NULL ? reader->key : any_key(table);
        struct error error;
        if (!decoder_read(&table->decoder, key, reader->value, &error)) {
            refuse(reader, "cannot be decoded (%s)", error.message);
        }
        reader->is_split = true;
        reader->root_column = CATALOG_NO_COLUMN;
    }
    const struct cell *cell = &table->decoder.cells[field->column];
    return field->inner_path.data != NULL ? field_inside(reader, field, *cell) : text_of_cell(cell);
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
            reader->root_column = CATALOG_NO_COLUMN;
        }
        struct slice text = reader->texts[field->column];
        return field->is_verbatim && text.len > 0 ? text : typed_csv_field(reader, field);
    }
    return layout == SCHEMA_JSON || layout == SCHEMA_NONE ? json_field(reader, field)
                                                          : decoded_field(reader, field);
}

struct slice reader_field_of_vector(struct reader *reader, struct field *field,
                                    const struct vector *vector, size_t row)
{
    static struct buffer room;
    enum column_type type = vector->column.type;
    if (column_type_is_string(type) || vector_is_null(vector, row)) {
        struct cell cell = vector_cell(vector, row, scratch_brief());
        return field->inner_path.data != NULL ? field_inside(reader, field, cell)
                                              : text_of_cell(&cell);
    }
    struct slice text = vector_text(vector, row, &room);
    return vector->form == VECTOR_TEXTS ? with_origin(text, type) : scratch_copy(text, type);
}

bool reader_gives_vector_as_is(const struct vector *vector)
{
    enum column_type type = vector->column.type;
    return vector->form != VECTOR_TEXTS || type == COLUMN_TEXT || type == COLUMN_BYTES ||
           (type != COLUMN_JSON && !scratch_tracks_origins());
}
