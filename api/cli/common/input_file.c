#include "api/cli/common/input_file.h"

#include "api/cli/common/progress.h"

static bool parse_delimiter(struct cli *cli, char *delimiter)
{
    const char *text = cli->option[OPT_DELIMITER];
    if (text == NULL) {
        return true;
    }
    text = strcmp(text, "tab") == 0 || strcmp(text, "\\t") == 0 ? "\t" : text;
    *delimiter = text[0];
    return (strlen(text) == 1 && strchr("\"\r\n", text[0]) == NULL) ||
           cli_fail(cli, EXIT_USAGE,
                    "the delimiter must be one ASCII character other than a quote, or `tab`");
}

static bool check_reading(const struct input_file *file, bool ok, const struct error *error)
{
    if (cli_interrupted) {
        return cli_fail(file->cli, EXIT_INTERRUPTED, "interrupted; nothing was loaded");
    }
    return ok || cli_fail(file->cli, EXIT_FAILED, "%s: %s; nothing was loaded",
                          input_file_name(file), error->message);
}

/* The last would win, though a user may mean a key of two columns, or one option for each file. */
static bool check_once(struct cli *cli, enum option_id id)
{
    return cli->values[id].count <= 1 ||
           cli_fail(cli, EXIT_USAGE,
                    "--%s is for all inputs, names one column, and can be given only once",
                    cli_options[id].name);
}

bool input_file_spec(struct cli *cli, struct import_spec *spec)
{
    *spec = (struct import_spec){
        .is_format_stated = cli->option[OPT_FORMAT] != NULL,
        .encoding = cli->option[OPT_ENCODING],
        .key = cli->option[OPT_KEY],
        .value = cli->option[OPT_VALUE],
        .numbers_rows = cli->option[OPT_ROW_NUMBERS] != NULL,
        .no_header = cli->option[OPT_NO_HEADER] != NULL,
        .no_quotes = cli->option[OPT_NO_QUOTES] != NULL,
        .backslashes = cli->option[OPT_BACKSLASHES] != NULL,
        .short_rows = cli->option[OPT_SHORT_ROWS] != NULL,
        .keeps_empty_rows = cli->option[OPT_KEEP_EMPTY_ROWS] != NULL,
        .note = progress_note,
        .interrupt = &cli_interrupted,
    };
    if (spec->numbers_rows && spec->key != NULL) {
        return cli_fail(cli, EXIT_USAGE, "give --key or --row-numbers, not both");
    }
    return check_once(cli, OPT_KEY) && check_once(cli, OPT_VALUE) &&
           cli_format(cli, "", &spec->format) && parse_delimiter(cli, &spec->delimiter);
}

/* --format is about the inputs, so a look-up file's own ending counts for more. */
static enum format format_of_current(const struct input_file *file)
{
    enum format by_name = format_of_path(file->walk.path);
    bool name_wins = file->spec.needs_keys && by_name != FORMAT_UNKNOWN && by_name != FORMAT_LINES;
    return name_wins || !file->spec.is_format_stated ? by_name : file->spec.format;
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

/* A look-up table's key is its first file's first column, wherever the others have that. */
static void keep_key(struct input_file *file)
{
    bool is_open = file->spec.needs_keys && file->spec.key == NULL && !file->spec.no_header;
    for (size_t i = 0; is_open && file->key == NULL && i < file->columns.count; i++) {
        if (column_is_key(&file->columns.columns[i])) {
            file->spec.key = file->key = memory_copy(file->columns.columns[i].name);
        }
    }
}

static void close_current(struct input_file *file)
{
    chunk_reader_free(file->reader);
    importer_free(file->importer);
    file->reader = NULL;
    file->importer = NULL;
}

static bool open_current(struct input_file *file, struct error *error)
{
    struct walk *walk = &file->walk;
    struct import_spec spec = file->spec;
    spec.format = format_of_current(file);
    spec.name = walk->has_several ? input_file_name(file) : NULL;
    if (file->has_columns) {
        spec.table_columns = &file->columns;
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
        if (!join_current(file, &file->columns)) {
            return refuse_mixture(file, error);
        }
        file->has_columns = true;
        keep_key(file);
        if (!advance(file, error)) {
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

void input_file_columns(const struct input_file *file, struct schema *columns)
{
    columns->layout = file->columns.layout;
    for (size_t i = 0; i < file->columns.count; i++) {
        schema_add_copy(columns, &file->columns.columns[i]);
    }
    if (file->importer != NULL) {
        join_current(file, columns);
    }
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

bool input_file_send(struct input_file *file, struct yakjob_load *load, const char *label,
                     enum yakjob_result *sent)
{
    struct progress bar = progress_start(file->cli, label);
    struct chunk_builder chunk;
    chunk_builder_init(&chunk);
    bool ok;
    *sent = YAKJOB_OK;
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
    walk_fini(&file->walk);
    schema_fini(&file->columns);
    free(file->first_name);
    free(file->key);
}
