#include "api/cli/common/typed_input.h"

#include "api/cli/formats/import/column_name.h"
#include "api/cli/formats/import/folders.h"
#include "api/cli/formats/signature.h"
#include "api/common/records/csv_row.h"
#include "api/common/records/numeral.h"

static void forget_file(struct typed_input *input)
{
    schema_fini(&input->columns);
    slice_list_fini(&input->folder_values);
    row_builder_fini(&input->builder);
    input->folder_values = (struct slice_list){0};
    input->builder = (struct row_builder){0};
    input->key.len = 0;
    input->needed_column = SIZE_MAX;
}

void typed_input_fini(struct typed_input *input)
{
    forget_file(input);
    pyarrow_free(input->reader);
    buffer_fini(&input->key);
    schema_fini(&input->text_folders);
    schema_fini(&input->all_columns);
    row_builder_fini(&input->leader);
}

static bool is_integer(struct slice text)
{
    struct numeral number = numeral_read(text);
    return (number.kind == NUMERAL_INTEGER || number.kind == NUMERAL_WIDE) && !number.is_loose;
}

/* month=10 is text if there is a month=09. */
static void note_folders(struct typed_input *input, const struct import_spec *spec)
{
    struct slice_list names = {0};
    struct slice_list values = {0};
    struct error ignored;
    folders_find(spec, &(struct csv_row){0}, &names, &values, &ignored);
    for (size_t i = 0; i < names.count; i++) {
        if (values.items[i].len > 0 && !is_integer(values.items[i]) &&
            schema_find(&input->text_folders, names.items[i]) == NULL) {
            schema_add(&input->text_folders, names.items[i], COLUMN_TEXT, COLUMN_LAST);
        }
    }
    slice_list_fini(&names);
    slice_list_fini(&values);
}

/* As in CSV, integers in one file give way to floats in another, and numbers to text. */
static bool note_columns(struct typed_input *input, struct walk *walk, struct error *error)
{
    struct schema *all = &input->all_columns;
    struct row_batch batch;
    if (!pyarrow_open(input->reader, &walk->input, &walk->start, false, error) ||
        !pyarrow_next(input->reader, &batch, error)) {
        return false;
    }
    column_name_add_new(all, batch.columns);
    for (size_t i = 0; i < all->count; i++) {
        const struct column *own = schema_find_any_case(batch.columns, all->columns[i].name);
        if (own != NULL && !column_widen(&all->columns[i], own, true) && own->type == COLUMN_TEXT &&
            column_type_is_number(all->columns[i].type)) {
            column_take_type(&all->columns[i], own);
        }
    }
    return pyarrow_next(input->reader, &batch, error);
}

/* Errors are left to the real reading, which after one needs a new reader. */
static void survey(struct typed_input *input, const struct walk *original, struct import_spec spec)
{
    struct walk walk;
    struct error ignored;
    bool found = walk_repeat(original, &walk);
    while (found && walk_next(&walk, &found, &ignored) && found) {
        spec.path = walk.path;
        note_folders(input, &spec);
        if (signature_is_typed(buffer_slice(&walk.start), false) &&
            !note_columns(input, &walk, &ignored)) {
            pyarrow_free(input->reader);
            input->reader = NULL;
            break;
        }
    }
    walk_fini(&walk);
}

static void add_name(struct csv_row *header, struct slice name)
{
    buffer_append(&header->bytes, name);
    csv_end_cell(header);
}

static bool add_folders(struct typed_input *input, const struct import_spec *spec,
                        struct csv_row *header, struct error *error)
{
    struct slice_list names = {0};
    bool ok = folders_find(spec, header, &names, &input->folder_values, error);
    for (size_t i = 0; i < names.count; i++) {
        struct slice value = input->folder_values.items[i];
        bool is_text = !is_integer(value) || schema_find(&input->text_folders, names.items[i]);
        schema_add(&input->columns, names.items[i], is_text ? COLUMN_TEXT : COLUMN_I64, COLUMN_LAST)
            ->trait = value.len == 0 ? COLUMN_EMPTY : COLUMN_PLAIN;
        add_name(header, names.items[i]);
    }
    slice_list_fini(&names);
    return ok;
}

/* By its exact name, by one in another letter case, or by its number from 1. */
static bool find_column(const struct typed_input *input, const struct csv_row *header,
                        struct slice name, size_t *index)
{
    const struct column *exact = schema_find(&input->columns, name);
    char *text = memory_copy(name);
    uint64_t number = 0;
    bool is_found = exact != NULL || column_name_find(header, text, index) == 1;
    if (exact != NULL) {
        *index = (size_t)(exact - input->columns.columns);
    } else if (!is_found && text_parse_u64(text_trim(name), header->count, &number)) {
        *index = number - 1;
    }
    free(text);
    return is_found || number > 0;
}

static bool find_key(struct typed_input *input, const struct import_spec *spec,
                     const struct csv_row *header, struct error *error)
{
    struct slice rest = slice_of_text(spec->key != NULL ? spec->key : "key");
    size_t index = 0;
    bool is_one = find_column(input, header, rest, &index);
    if (spec->key == NULL && !is_one) {
        return import_ask_for_key(schema_show_names(&input->columns).text, error);
    }
    do {
        struct slice name = slice_cut(&rest, is_one || spec->needs_keys ? '\0' : ',');
        if (!find_column(input, header, name, &index)) {
            return fail(error, "it has no column \"%s\"; it has %s", text_show(name).text,
                        schema_show_names(&input->columns).text);
        }
        buffer_append(&input->key, slice_of(",", input->key.len > 0));
        csv_row_write_cell(&input->key, input->columns.columns[index].name, ',', true);
    } while (rest.len > 0);
    input->needed_column = spec->needs_keys ? index : SIZE_MAX;
    return true;
}

static bool check_options(const struct import_spec *spec, struct error *error)
{
    const char *option = spec->value != NULL      ? "--value"
                         : spec->skips_lines      ? "--skip-lines"
                         : spec->last_to_skip > 0 ? "--skip-last"
                                                  : NULL;
    return option == NULL || fail(error, "Parquet and Arrow load as whole rows; drop %s", option);
}

static bool have_reader(struct typed_input *input, struct error *error)
{
    return input->reader != NULL || (input->reader = pyarrow_new(error)) != NULL;
}

/* The very first batch, which has no rows, gives a new table its columns. */
static void lead_with_all_columns(struct typed_input *input)
{
    struct schema *all = &input->all_columns;
    bool is_surveyed = all->count > 0;
    for (size_t i = 0; i < input->columns.count; i++) {
        if (!is_surveyed || schema_find(all, input->columns.columns[i].name) == NULL) {
            schema_add_copy(all, &input->columns.columns[i]);
        }
    }
    all->layout = SCHEMA_ROWS;
    row_builder_init(&input->leader, all);
    input->first = row_builder_seal(&input->leader);
    input->first.columns = all;
}

bool typed_input_open(struct typed_input *input, struct walk *walk, const struct import_spec *spec,
                      struct error *error)
{
    forget_file(input);
    struct row_batch *first = &input->first;
    bool is_first = input->reader == NULL;
    if (!check_options(spec, error) || !have_reader(input, error)) {
        return false;
    }
    if (is_first && walk->has_several) {
        survey(input, walk, *spec);
    }
    if (!have_reader(input, error) ||
        !pyarrow_open(input->reader, &walk->input, &walk->start, true, error) ||
        !pyarrow_next(input->reader, first, error)) {
        return false;
    }
    schema_copy(&input->columns, first->columns);
    struct csv_row header = {0};
    for (size_t i = 0; i < first->columns->count; i++) {
        add_name(&header, first->columns->columns[i].name);
    }
    bool ok = add_folders(input, spec, &header, error) &&
              ((spec->key == NULL && !spec->needs_keys) || find_key(input, spec, &header, error));
    csv_row_fini(&header);
    row_builder_init(&input->builder, &input->columns);
    if (is_first) {
        lead_with_all_columns(input);
    }
    return ok;
}

static bool is_keyless(const struct typed_input *input, const struct cell *cells)
{
    if (input->needed_column == SIZE_MAX) {
        return false;
    }
    const struct cell *key = &cells[input->needed_column];
    return key->is_null || (key->type == COLUMN_TEXT && text_trim(key->text).len == 0);
}

/* Adds the folders' cells, and leaves out the rows that lack a key which they need. */
static bool rebuild(struct typed_input *input, struct row_batch *batch, struct error *error)
{
    size_t own = batch->columns->count;
    struct cell *cells = memory_new(input->columns.count, sizeof *cells);
    for (size_t i = own; i < input->columns.count; i++) {
        struct slice value = input->folder_values.items[i - own];
        cell_read(&cells[i], &input->columns.columns[i], value, NULL);
        cells[i].is_null = value.len == 0;
    }
    row_builder_clear(&input->builder);
    bool ok = true;
    for (size_t row = 0; ok && row < batch->rows; row++) {
        for (size_t i = 0; i < own; i++) {
            row_batch_get(batch, i, row, &cells[i]);
        }
        ok = is_keyless(input, cells) || row_builder_add(&input->builder, cells, error);
    }
    free(cells);
    if (ok) {
        *batch = row_builder_seal(&input->builder);
        batch->columns = &input->columns;
    }
    return ok;
}

bool typed_input_next(struct typed_input *input, struct row_batch *batch, struct error *error)
{
    bool is_as_read = input->folder_values.count == 0 && input->needed_column == SIZE_MAX;
    *batch = input->first;
    input->first.columns = NULL;
    is_as_read |= batch->columns == &input->all_columns;
    return (batch->columns != NULL || pyarrow_next(input->reader, batch, error)) &&
           (batch->columns == NULL || is_as_read || rebuild(input, batch, error));
}
