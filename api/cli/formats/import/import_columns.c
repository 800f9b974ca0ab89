/* The columns that a file's records have, and fitting them to those of a table. */
#include <stdio.h>

#include "api/cli/formats/import/folders.h"
#include "api/common/base/text.h"

/* A name that an earlier column has gets the column's number after it. */
static void add_unique(struct schema *names, struct slice name)
{
    struct buffer unique = {0};
    buffer_append(&unique, name);
    while (schema_find(names, buffer_slice(&unique)) != NULL) {
        buffer_printf(&unique, "_%zu", names->count + 1);
    }
    schema_add(names, buffer_slice(&unique), COLUMN_TEXT, COLUMN_LAST);
    buffer_fini(&unique);
}

static void add_name_of(const struct importer *importer, size_t column, struct schema *names)
{
    char number[24];
    snprintf(number, sizeof number, "%zu", column + 1);
    add_unique(names, importer->spec.no_header ? slice_of_text(number)
                                               : text_trim(csv_cell(&importer->header, column)));
}

static bool refuse_names(const struct importer *importer, const struct schema *lacking,
                         const struct schema *surplus, struct error *error)
{
    bool is_among_files = importer->spec.may_lack_columns;
    struct buffer text = {0};
    if (lacking->count > 0) {
        buffer_printf(&text, "it lacks %s", schema_show_names(lacking).text);
    }
    if (surplus->count > 0) {
        buffer_printf(&text, "%s%s no %s", text.len > 0 ? ", and " : "",
                      is_among_files ? "they have" : "the table has",
                      schema_show_names(surplus).text);
    }
    error_set(error, ERROR_GENERAL, "its columns are not %s: %s",
              is_among_files ? "those of the other files" : "the table's", buffer_text(&text));
    buffer_fini(&text);
    return false;
}

static bool find_order(struct importer *importer, struct error *error)
{
    const struct schema *table = importer->spec.table_columns;
    struct schema lacking = {0};
    struct schema surplus = {0};
    importer->order = memory_new(table->count, sizeof *importer->order);
    schema_pair_names(table, &importer->names, importer->order, &surplus);
    bool is_in_order = true;
    for (size_t i = 0; i < table->count; i++) {
        is_in_order &= importer->order[i] == i;
        if (importer->order[i] == IMPORT_NO_COLUMN) {
            schema_add(&lacking, table->columns[i].name, COLUMN_TEXT, COLUMN_LAST);
        }
    }
    if (is_in_order) {
        free(importer->order);
        importer->order = NULL;
    }
    bool fits = surplus.count == 0 && (lacking.count == 0 || importer->spec.may_lack_columns);
    bool ok = fits || refuse_names(importer, &lacking, &surplus, error);
    if (ok && lacking.count > 0) {
        importer_note(importer, "it lacks %s, which its rows leave empty",
                      schema_show_names(&lacking).text);
    }
    schema_fini(&lacking);
    schema_fini(&surplus);
    return ok;
}

/* Without a header, the cells are taken to be in the table's order. */
static bool fit_to_table(struct importer *importer, struct error *error)
{
    const struct schema *table = importer->spec.table_columns;
    if (importer->spec.no_header && importer->names.count != table->count) {
        return fail(error, "its rows have %zu cells, but the table has the %zu columns %s",
                    importer->names.count, table->count, schema_show_names(table).text);
    }
    if (!importer->spec.no_header && !find_order(importer, error)) {
        return false;
    }
    schema_fini(&importer->names);
    for (size_t i = 0; i < table->count; i++) {
        schema_add(&importer->names, table->columns[i].name, COLUMN_TEXT, COLUMN_LAST);
    }
    return true;
}

bool import_columns_open(struct importer *importer, struct error *error)
{
    const struct schema *table = importer->spec.table_columns;
    bool must_fit = table != NULL && (table->layout == SCHEMA_CSV ||
                                      (schema_is_declared(table) && importer->spec.no_header));
    if (importer->value_column != IMPORT_NO_COLUMN || importer->spec.value_form != BYTE_FORM_TEXT) {
        return true;
    }
    bool is_within_limits = importer->width <= SCHEMA_MAX_COLUMNS;
    for (size_t i = 0; is_within_limits && i < importer->width; i++) {
        add_name_of(importer, i, &importer->names);
        is_within_limits = importer->names.columns[i].name.len <= SCHEMA_MAX_NAME;
    }
    if (!is_within_limits && must_fit) {
        return fail(error, "its columns are not the table's, which are %s",
                    schema_show_names(table).text);
    }
    if (!is_within_limits) {
        importer_note(importer,
                      "the columns are not remembered: there are over %d, or a name has over %d "
                      "bytes",
                      SCHEMA_MAX_COLUMNS, SCHEMA_MAX_NAME);
        return true;
    }
    if (!folders_open(importer, error)) {
        return false;
    }
    for (size_t i = 0; i < importer->folder_names.count; i++) {
        add_unique(&importer->names, importer->folder_names.items[i]);
    }
    bool ok = !must_fit || fit_to_table(importer, error);
    importer->value_width = importer->names.count;
    importer->names.layout = SCHEMA_CSV;
    return ok;
}

/* A reader tries a key cell as it is and as a number, but cannot know that it was decoded. */
static bool key_cell_finds_row(const struct importer *importer)
{
    return importer->spec.key_form == BYTE_FORM_TEXT ||
           byte_form_is_number(importer->spec.key_form);
}

static void describe_rows(const struct importer *importer, struct schema *schema)
{
    schema->layout = SCHEMA_CSV;
    for (size_t i = 0; i < importer->value_width; i++) {
        size_t cell = importer->order != NULL ? importer->order[i] : i;
        bool is_key = cell == importer->key_column && cell != IMPORT_NO_COLUMN &&
                      key_cell_finds_row(importer);
        struct column *column = schema_add(schema, importer->names.columns[i].name, COLUMN_TEXT,
                                           is_key ? COLUMN_KEY : COLUMN_LAST);
        column->trait = importer->spec.skips_survey ? COLUMN_PLAIN : COLUMN_EMPTY;
    }
}

static void describe_objects(const struct importer *importer, struct schema *schema)
{
    const struct survey *survey = &importer->survey;
    const char *key = importer->spec.key != NULL ? importer->spec.key : "key";
    bool has_keys =
        (importer->spec.key != NULL || importer->has_keys) && key_cell_finds_row(importer);
    schema->layout = SCHEMA_JSON;
    for (size_t i = 0; !survey->has_overflowed && i < survey->members.count; i++) {
        struct column *column = schema_add_copy(schema, &survey->members.columns[i]);
        column->role = has_keys && slice_is(column->name, key) ? COLUMN_KEY : COLUMN_LAST;
    }
}

/* A plain key column is the key's own bytes, or a big-endian i64. */
static bool plain_key_has_type(const struct importer *importer)
{
    enum byte_form form = importer->spec.key_form;
    return form == BYTE_FORM_TEXT || form == BYTE_FORM_ESCAPED ||
           (form == BYTE_FORM_U64 && !importer->has_huge_key);
}

/*
 * Keys that have no type leave the records without columns, as the value's alone would hide them.
 * But to a table that has columns they are described as bytes, so that it keeps none that are
 * false.
 */
static void describe_plain(const struct importer *importer, struct schema *schema)
{
    const struct import_spec *spec = &importer->spec;
    if (spec->format != FORMAT_JSONL) {
        if (importer->key_column != IMPORT_NO_COLUMN) {
            add_name_of(importer, importer->key_column, schema);
        }
        add_name_of(importer, importer->value_column, schema);
    } else {
        if (spec->key != NULL || importer->has_keys) {
            add_unique(schema, slice_of_text(spec->key != NULL ? spec->key : "key"));
        }
        add_unique(schema, slice_of_text(spec->value != NULL ? spec->value : "value"));
    }
    schema->layout = SCHEMA_PLAIN;
    if (schema->count == 2) {
        bool is_number = spec->key_form == BYTE_FORM_U64 && !importer->has_huge_key;
        schema->columns[0].type = is_number ? COLUMN_I64 : COLUMN_TEXT;
        schema->columns[0].role = COLUMN_KEY;
    }
    if (spec->value_form == BYTE_FORM_I64 || spec->value_form == BYTE_FORM_F64) {
        schema->columns[schema->count - 1].type =
            spec->value_form == BYTE_FORM_I64 ? COLUMN_I64 : COLUMN_F64;
    }
    bool table_has_columns =
        spec->table_columns != NULL && spec->table_columns->layout != SCHEMA_NONE;
    bool is_misleading = schema->count == 2 && !plain_key_has_type(importer) && !table_has_columns;
    struct error ignored;
    if (is_misleading || !schema_check(schema, &ignored)) {
        schema_fini(schema);
    }
}

/* Values that are JSON objects stay without columns, so that a mapper can read their members. */
static bool is_lookup_of_pairs(const struct importer *importer)
{
    enum format format = importer->spec.format;
    bool is_table = format == FORMAT_CSV || format == FORMAT_TSV;
    bool has_pairs = is_table ? importer->value_column != IMPORT_NO_COLUMN : importer->has_values;
    return importer->spec.needs_keys && has_pairs && !importer->starts_with_object;
}

void importer_columns(const struct importer *importer, struct schema *schema)
{
    if (importer->spec.value != NULL || is_lookup_of_pairs(importer)) {
        describe_plain(importer, schema);
    } else if (importer->names.layout == SCHEMA_CSV) {
        describe_rows(importer, schema);
    } else if (importer_gives_objects(importer)) {
        describe_objects(importer, schema);
    }
}
