#include "api/cli/common/input_file.h"

#include <errno.h>
#include <sys/stat.h>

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
    return ok || cli_fail(file->cli, EXIT_FAILED, "%s: %s; nothing was loaded", file->name,
                          error->message);
}

bool input_file_spec(struct cli *cli, const char *path, struct import_spec *spec)
{
    *spec = (struct import_spec){
        .encoding = cli->option[OPT_ENCODING],
        .key = cli->option[OPT_KEY],
        .value = cli->option[OPT_VALUE],
        .no_header = cli->option[OPT_NO_HEADER] != NULL,
        .no_quotes = cli->option[OPT_NO_QUOTES] != NULL,
        .note = progress_note,
        .interrupt = &cli_interrupted,
    };
    return cli_format(cli, path, &spec->format) && parse_delimiter(cli, &spec->delimiter);
}

bool input_file_open(struct input_file *file, struct cli *cli, const char *path,
                     const struct import_spec *spec)
{
    bool is_stdin = strcmp(path, "-") == 0;
    *file = (struct input_file){
        .cli = cli,
        .name = is_stdin ? "standard input" : path,
        .is_lookup = spec->needs_keys,
        .stream = is_stdin ? stdin : fopen(path, "re"),
    };
    if (file->stream == NULL) {
        return cli_fail(cli, EXIT_FAILED, "cannot open %s: %s", path, strerror(errno));
    }
    struct stat status;
    if (fstat(fileno(file->stream), &status) == 0 && S_ISREG(status.st_mode)) {
        file->size = (uint64_t)status.st_size;
    }
    struct error error;
    file->importer = importer_new(file->stream, spec, &error);
    if (file->importer == NULL) {
        return cli_fail(cli, cli_interrupted ? EXIT_INTERRUPTED : EXIT_FAILED, "%s: %s", file->name,
                        error.message);
    }
    file->reader = chunk_reader_new(file->importer, chunk_reader_default_threads(), &error);
    return check_reading(file, file->reader != NULL, &error);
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
        double done = (double)importer_position(file->importer) / (double)MAX(file->size, 1);
        progress_draw(bar, file->size > 0 ? done : PROGRESS_UNKNOWN, file->records);
    }
}

bool input_file_send(struct input_file *file, struct yakjob_load *load, const char *label,
                     enum yakjob_result *sent)
{
    struct progress bar = progress_start(file->cli, label);
    struct chunk_builder chunk;
    chunk_builder_init(&chunk);
    struct error error;
    bool ok;
    *sent = YAKJOB_OK;
    while ((ok = check_reading(file, chunk_reader_next(file->reader, &chunk, &error), &error)) &&
           (*sent = send_chunk(load, &chunk)) == YAKJOB_OK && chunk.count > 0) {
        file->records += chunk.count;
        show_progress(file, &bar);
    }
    chunk_builder_fini(&chunk);
    return ok;
}

void input_file_close(struct input_file *file)
{
    chunk_reader_free(file->reader);
    importer_free(file->importer);
    if (file->stream != NULL) {
        fclose(file->stream);
    }
}
