#include "api/cli/common/input_file.h"

#include "api/cli/common/progress.h"
#include "api/cli/formats/import/column_name.h"
#include "api/cli/formats/signature.h"
#include "api/common/base/text.h"

static bool check_reading(const struct input_file *file, bool ok, const struct error *error)
{
    if (cli_interrupted) {
        return cli_fail(file->cli, EXIT_INTERRUPTED, "interrupted; nothing was loaded");
    }
    return ok || cli_fail(file->cli, EXIT_FAILED, "%s: %s; nothing was loaded",
                          input_file_name(file), error->message);
}

/* For the walk's current file. --format is about the inputs, so a look-up's ending counts more. */
static struct import_spec spec_of(const struct input_file *file, const struct walk *walk)
{
    struct import_spec spec = file->spec;
    enum format by_name = format_of_path(walk->path);
    bool name_wins = spec.needs_keys && by_name != FORMAT_UNKNOWN && by_name != FORMAT_LINES;
    spec.format = name_wins || !spec.is_format_stated ? by_name : spec.format;
    spec.name = walk->has_several ? walk->name.data : NULL;
    spec.path = walk->path;
    bool is_declared = spec.table_columns != NULL && schema_is_declared(spec.table_columns);
    spec.adds_folders = walk->has_several && !is_declared;
    spec.may_lack_columns = spec.table_columns == NULL || spec.table_columns->layout != SCHEMA_CSV;
    return spec;
}

/*
 * A stored row of CSV has all the columns, so those that later files add must be known before the
 * first row. Errors are left to the real reading.
 */
static void gather_names(struct input_file *file)
{
    struct walk walk;
    struct error ignored;
    size_t first_count = 0;
    bool found = walk_repeat(&file->walk, &walk);
    while (found && walk_next(&walk, &found, &ignored) && found) {
        struct import_spec spec = spec_of(file, &walk);
        spec.note = NULL;
        spec.may_number_rows = false;
        struct importer *importer = importer_of_input(&walk.input, &walk.start, &spec, &ignored);
        struct schema own = {0};
        if (importer != NULL) {
            importer_columns(importer, &own);
        }
        if (own.layout == SCHEMA_CSV) {
            column_name_add_new(&file->all_names, &own);
        }
        first_count = first_count != 0 ? first_count : file->all_names.count;
        found = first_count != 0;
        schema_fini(&own);
        importer_free(importer);
    }
    walk_fini(&walk);
    if (file->all_names.count > first_count && file->all_names.count <= SCHEMA_MAX_COLUMNS) {
        file->all_names.layout = SCHEMA_CSV;
    }
}

/* Adds the current file's columns to those of the earlier ones. False if they do not go together.
 */
static bool join_current(const struct input_file *file, struct schema *columns)
{
    if (!file->has_columns) {
        schema_fini(columns);
        importer_columns(file->importer, columns);
        return true;
    }
    struct schema own = {0};
    importer_columns(file->importer, &own);
    bool ok =
        own.layout == columns->layout && (own.layout == SCHEMA_NONE || schema_join(columns, &own));
    schema_fini(&own);
    return ok;
}

static bool refuse_mixture(const struct input_file *file, struct error *error)
{
    return fail(error,
                "its records are not of the same kind as those of %s, as its format, columns or "
                "keys differ; load it by itself",
                file->first_name);
}

static void close_current(struct input_file *file)
{
    chunk_reader_free(file->reader);
    importer_free(file->importer);
    file->reader = NULL;
    file->importer = NULL;
}

static bool is_at_typed(const struct input_file *file)
{
    struct import_spec spec = spec_of(file, &file->walk);
    return signature_is_typed(buffer_slice(&file->walk.start),
                              spec.is_format_stated && !format_is_typed(spec.format));
}

/* A new table gets the first batch's columns. The server could not say which file has more. */
static bool check_no_more_columns(struct input_file *file, struct error *error)
{
    const struct schema *own = &file->typed.columns;
    const struct schema *table = file->spec.table_columns;
    if (!file->has_columns) {
        schema_fini(&file->columns);
        schema_copy(&file->columns, &file->typed.all_columns);
        file->has_columns = true;
    }
    for (size_t i = 0; (table == NULL || table->count == 0) && i < own->count; i++) {
        if (schema_find_any_case(&file->columns, own->columns[i].name) == NULL) {
            return fail(error,
                        "it has the column \"%s\", which %s lacks; if that is no mistake, create a "
                        "table with all the columns, and load the files into that",
                        text_show(own->columns[i].name).text, file->first_name);
        }
    }
    return true;
}

static bool open_typed(struct input_file *file, struct error *error)
{
    struct import_spec spec = spec_of(file, &file->walk);
    if (file->first_name == NULL) {
        file->first_name = memory_format("%s", input_file_name(file));
        file->is_typed = true;
        file->is_numbered = spec.key == NULL && !spec.needs_keys;
    }
    return file->is_typed && is_at_typed(file)
               ? typed_input_open(&file->typed, &file->walk, &spec, error) &&
                     check_no_more_columns(file, error)
               : refuse_mixture(file, error);
}

static bool open_current(struct input_file *file, struct error *error)
{
    if (is_at_typed(file)) {
        return open_typed(file, error);
    }
    struct walk *walk = &file->walk;
    struct import_spec spec = spec_of(file, walk);
    bool has_header = (spec.format == FORMAT_CSV || spec.format == FORMAT_TSV) && !spec.no_header;
    if (file->opened++ == 0 && walk->has_several && has_header && spec.may_lack_columns) {
        gather_names(file);
    }
    if (file->has_columns) {
        spec.table_columns = &file->columns;
    } else if (file->all_names.layout == SCHEMA_CSV) {
        spec.table_columns = &file->all_names;
    }
    file->importer = importer_of_input(&walk->input, &walk->start, &spec, error);
    if (file->importer != NULL) {
        file->reader = chunk_reader_new(file->importer, chunk_reader_default_threads(), error);
    }
    return file->reader != NULL;
}

/* Goes on to the next file that has records. The others give columns only if all are empty. */
static bool advance(struct input_file *file, struct error *error)
{
    do {
        if (file->reader != NULL && !file->has_columns) {
            join_current(file, &file->columns);
        }
        close_current(file);
        bool found;
        if (!walk_next(&file->walk, &found, error) || (found && !open_current(file, error))) {
            return false;
        }
    } while (file->reader != NULL && chunk_reader_has_ended(file->reader));
    if (file->reader == NULL) {
        return true;
    }
    chunk_reader_number_after(file->reader, file->last_number + file->records);
    if (file->first_name == NULL) {
        file->first_name = memory_format("%s", input_file_name(file));
        file->is_numbered = chunk_reader_is_numbered(file->reader);
        /* The first file decides for all. */
        file->spec.numbers_rows |= file->spec.may_number_rows && file->is_numbered;
        file->spec.may_number_rows = false;
        return true;
    }
    bool fits = file->is_numbered == chunk_reader_is_numbered(file->reader) &&
                join_current(file, &file->columns);
    return fits || refuse_mixture(file, error);
}

bool input_file_open(struct input_file *file, struct cli *cli, const char *const *paths,
                     size_t count, const struct import_spec *spec)
{
    *file = (struct input_file){
        .cli = cli,
        .spec = *spec,
        .walk = {.note = spec->note, .interrupt = spec->interrupt},
    };
    struct error error;
    for (size_t i = 0; i < count; i++) {
        if (!walk_add(&file->walk, paths[i], &error)) {
            return cli_fail(cli, EXIT_FAILED, "%s", error.message);
        }
    }
    return check_reading(file, advance(file, &error), &error);
}

void input_file_number_after(struct input_file *file, uint64_t last)
{
    file->last_number = last;
    if (file->reader != NULL) {
        chunk_reader_number_after(file->reader, last);
    }
}

static bool end_current(struct input_file *file, struct error *error)
{
    if (!join_current(file, &file->columns)) {
        return refuse_mixture(file, error);
    }
    file->has_columns = true;
    return advance(file, error);
}

static bool read_chunk(struct input_file *file, struct chunk_builder *chunk, struct error *error)
{
    chunk_builder_clear(chunk);
    while (file->reader != NULL) {
        if (!chunk_reader_next(file->reader, chunk, error)) {
            return false;
        }
        file->records += chunk->count;
        if (chunk->count > 0) {
            return true;
        }
        if (!end_current(file, error)) {
            return false;
        }
    }
    return true;
}

bool input_file_next(struct input_file *file, struct chunk_builder *chunk)
{
    struct error error;
    return check_reading(file, read_chunk(file, chunk, &error), &error);
}

bool input_file_step(struct input_file *file)
{
    struct import_record record;
    bool found;
    struct error ignored;
    return importer_next(file->importer, &record, &found, &ignored) &&
           (found || (end_current(file, &ignored) && file->importer != NULL));
}

void input_file_columns(const struct input_file *file, struct schema *columns)
{
    schema_copy(columns, &file->columns);
    if (file->importer != NULL) {
        join_current(file, columns);
    }
    columns->is_numbered = columns->layout == SCHEMA_NONE && file->is_numbered;
}

static enum yakjob_result send_chunk(struct yakjob_load *load, const struct chunk_builder *builder)
{
    struct chunk view = chunk_builder_view(builder);
    struct yakjob_chunk chunk = {
        .count = view.count,
        .key_offsets = cli_bytes(view.columns[CHUNK_KEY_OFFSETS]),
        .keys = cli_bytes(view.columns[CHUNK_KEYS]),
        .value_offsets = cli_bytes(view.columns[CHUNK_VALUE_OFFSETS]),
        .values = cli_bytes(view.columns[CHUNK_VALUES]),
    };
    return yakjob_load_add_chunk(load, &chunk);
}

static void show_progress(const struct input_file *file, struct progress *bar)
{
    if (progress_is_due(bar)) {
        double done = walk_progress(&file->walk, importer_position(file->importer));
        progress_draw(bar, file->walk.size > 0 ? done : PROGRESS_UNKNOWN, file->records);
    }
}

static enum yakjob_result send_batch(struct yakjob_load *load, const struct row_batch *batch)
{
    struct buffer columns = {0};
    schema_print(batch->columns, &columns);
    struct yakjob_batch sent = {buffer_text(&columns), batch->rows, batch->columns->count,
                                (const struct yakjob_array *)batch->arrays};
    enum yakjob_result result = yakjob_load_add_batch(load, &sent);
    buffer_fini(&columns);
    return result;
}

/* A file without rows gives its columns too. */
static bool send_batches(struct input_file *file, struct yakjob_load *load, struct progress *bar,
                         enum yakjob_result *sent, struct error *error)
{
    for (bool found = true; found;) {
        struct row_batch batch;
        if (!typed_input_next(&file->typed, &batch, error)) {
            return false;
        }
        if (batch.columns == NULL) {
            if (!walk_next(&file->walk, &found, error) || (found && !open_typed(file, error))) {
                return false;
            }
        } else if ((*sent = send_batch(load, &batch)) != YAKJOB_OK) {
            return true;
        }
        file->records += batch.rows;
        if (progress_is_due(bar)) {
            progress_draw(bar, PROGRESS_UNKNOWN, file->records);
        }
    }
    return true;
}

bool input_file_send(struct input_file *file, struct yakjob_load *load, const char *label,
                     enum yakjob_result *sent)
{
    struct progress bar = progress_start(file->cli, label);
    *sent = YAKJOB_OK;
    if (file->is_typed) {
        struct error error;
        return check_reading(file, send_batches(file, load, &bar, sent, &error), &error);
    }
    struct chunk_builder chunk;
    chunk_builder_init(&chunk);
    bool ok;
    while ((ok = input_file_next(file, &chunk)) &&
           (*sent = send_chunk(load, &chunk)) == YAKJOB_OK && chunk.count > 0) {
        show_progress(file, &bar);
    }
    chunk_builder_fini(&chunk);
    return ok;
}

void input_file_close(struct input_file *file)
{
    close_current(file);
    typed_input_fini(&file->typed);
    walk_fini(&file->walk);
    schema_fini(&file->columns);
    free(file->first_name);
    schema_fini(&file->all_names);
}
