/* `yakjob load`: reads a file's records, and sends them to a load job. */
#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"
#include "api/cli/common/progress.h"
#include "api/formats/import/chunk_reader.h"

/* A pipe may be silent for long while its producer works. */
#define LEASE_MS "3600000"

struct loading {
    struct cli *cli;
    uint32_t table;
    const char *name;
    struct importer *importer;
    struct chunk_reader *reader;
    /* 0 if it is not known. */
    uint64_t file_size;
    struct yakjob_load *load;
};

static void print_note(const char *message)
{
    progress_clear();
    fprintf(stderr, "yakjob: note: %s\n", message);
}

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

static bool make_spec(struct cli *cli, uint32_t table, const char *path, struct import_spec *spec)
{
    if (!cli_choose_forms(cli, table, CELL_TEXT)) {
        return false;
    }
    /* In `run --input`, the forms are for the result. */
    bool has_forms = cli->command->run == run_load;
    *spec = (struct import_spec){
        .encoding = cli->option[OPT_ENCODING],
        .key = cli->option[OPT_KEY],
        .value = cli->option[OPT_VALUE],
        .key_form = has_forms ? cli->exporter.key_form : CELL_TEXT,
        .value_form = has_forms ? cli->exporter.value_form : CELL_TEXT,
        .no_header = cli->option[OPT_NO_HEADER] != NULL,
        .no_quotes = cli->option[OPT_NO_QUOTES] != NULL,
        .note = print_note,
        .interrupt = &cli_interrupted,
    };
    return cli_format(cli, path, &spec->format) && parse_delimiter(cli, &spec->delimiter);
}

/* Numbered rows would overwrite those of an earlier load, so the user has to choose. */
static bool find_last_number(struct loading *loading)
{
    struct cli *cli = loading->cli;
    struct yakjob_bytes frames[] = {
        {&loading->table, 4}, {&(uint64_t){1}, 8}, {0}, {0}, {0}, {0}, {0}};
    const uint8_t flags = YAKJOB_SCAN_INVERT;
    struct yakjob_list last;
    if (!cli_check(cli,
                   yakjob_request(cli->client, YAKJOB_LIST_KEYS, (struct yakjob_bytes){&flags, 1},
                                  &(struct yakjob_list){frames, COUNT_OF(frames)}, &last))) {
        return false;
    }
    if (last.count == 0) {
        return true;
    }
    if (cli->option[OPT_APPEND] == NULL) {
        return cli_fail(cli, EXIT_FAILED,
                        "table %" PRIu32 " has records already, and those of %s would "
                        "be numbered over them; pass --append or --replace",
                        loading->table, loading->name);
    }
    if (last.items[0].len != 8 || *(const uint8_t *)last.items[0].data != 0) {
        return cli_fail(cli, EXIT_FAILED, "the last key of table %" PRIu32 " is not a row number",
                        loading->table);
    }
    chunk_reader_number_after(loading->reader, __builtin_bswap64(load_u64(last.items[0].data)));
    return true;
}

static bool start(struct loading *loading)
{
    struct cli *cli = loading->cli;
    bool replaces = cli->option[OPT_REPLACE] != NULL;
    if (chunk_reader_is_numbered(loading->reader) && !replaces && !find_last_number(loading)) {
        return false;
    }
    struct cli_list options = {0};
    const char *duplicates = cli->option[OPT_DUPLICATES];
    cli_list_add_option(&options, "duplicates", duplicates != NULL ? duplicates : "refuse");
    cli_list_add_option(&options, "mode", replaces ? "replace" : NULL);
    cli_list_add_option(&options, "merge", cli->option[OPT_MERGE]);
    cli_list_add_option(&options, "lease-ms", LEASE_MS);
    bool ok = cli_defer_interrupt(cli) &&
              cli_check_deferred(cli, yakjob_load_start(cli->client, loading->table, &options.list,
                                                        &loading->load));
    cli_list_fini(&options);
    return ok;
}

static bool check_reading(const struct loading *loading, bool ok, const struct error *error)
{
    if (cli_interrupted) {
        return cli_fail(loading->cli, EXIT_INTERRUPTED, "interrupted; nothing was loaded");
    }
    return ok || cli_fail(loading->cli, EXIT_FAILED, "%s: %s; nothing was loaded", loading->name,
                          error->message);
}

static bool open_reader(struct loading *loading)
{
    struct error error;
    loading->reader = chunk_reader_new(loading->importer, chunk_reader_default_threads(), &error);
    return check_reading(loading, loading->reader != NULL, &error);
}

static bool send_chunk(const struct loading *loading, const struct chunk_builder *builder)
{
    struct chunk view = chunk_builder_view(builder);
    struct yakjob_chunk chunk = {
        .count = view.count,
        .key_offsets = cli_bytes(view.columns[CHUNK_KEY_OFFSETS]),
        .keys = cli_bytes(view.columns[CHUNK_KEYS]),
        .value_offsets = cli_bytes(view.columns[CHUNK_VALUE_OFFSETS]),
        .values = cli_bytes(view.columns[CHUNK_VALUES]),
    };
    return cli_check(loading->cli, yakjob_load_add_chunk(loading->load, &chunk));
}

static void show_progress(const struct loading *loading, struct progress *bar, uint64_t records)
{
    if (progress_is_due(bar)) {
        double done =
            (double)importer_position(loading->importer) / (double)MAX(loading->file_size, 1);
        progress_draw(bar, loading->file_size > 0 ? done : PROGRESS_UNKNOWN, records);
    }
}

static bool send_chunks(struct loading *loading)
{
    struct progress bar = progress_start(loading->cli, "loading");
    struct chunk_builder chunk;
    chunk_builder_init(&chunk);
    uint64_t records = 0;
    bool ok;
    do {
        struct error error;
        ok = check_reading(loading, chunk_reader_next(loading->reader, &chunk, &error), &error) &&
             send_chunk(loading, &chunk);
        records += chunk.count;
        if (ok) {
            show_progress(loading, &bar, records);
        }
    } while (ok && chunk.count > 0);
    chunk_builder_fini(&chunk);
    return ok;
}

static bool commit(struct loading *loading)
{
    struct cli *cli = loading->cli;
    uint64_t apid;
    struct yakjob_job job = {0};
    if (!cli_defer_interrupt(cli) ||
        !cli_check_deferred(cli, yakjob_load_commit(loading->load, &apid))) {
        return false;
    }
    if (!jobs_follow(cli, apid, "committing", &job)) {
        if (strstr(yakjob_error(cli->client), "occurs more than once") != NULL) {
            print_note("nothing was loaded; choose another --key, or pass --duplicates merge");
        }
        return false;
    }
    uint64_t records = (uint64_t)jobs_number(&job, "records_in");
    uint64_t merged = records - (uint64_t)jobs_number(&job, "records_out");
    if (merged > 0) {
        fprintf(stderr,
                "yakjob: note: records that repeat an earlier key and were merged: %" PRIu64 "\n",
                merged);
    }
    if (cli->command->run == run_load && cli->option[OPT_JSON] != NULL) {
        jobs_print(cli, &job);
    } else if (cli->command->run == run_load) {
        cli_say(cli, "loaded %" PRIu64 " records into table %" PRIu32 " in %s", records,
                loading->table, amount_of_time((int64_t)jobs_number(&job, "elapsed_ms")).text);
    }
    return true;
}

bool load_file(struct cli *cli, uint32_t table, const char *path)
{
    bool is_stdin = strcmp(path, "-") == 0;
    struct loading loading = {
        .cli = cli, .table = table, .name = is_stdin ? "standard input" : path};
    FILE *file = is_stdin ? stdin : fopen(path, "re");
    if (file == NULL) {
        return cli_fail(cli, EXIT_FAILED, "cannot open %s: %s", path, strerror(errno));
    }
    struct stat status;
    if (fstat(fileno(file), &status) == 0 && S_ISREG(status.st_mode)) {
        loading.file_size = (uint64_t)status.st_size;
    }
    struct import_spec spec;
    struct error error;
    bool ok = make_spec(cli, table, path, &spec) &&
              ((loading.importer = importer_new(file, &spec, &error)) != NULL ||
               cli_fail(cli, cli_interrupted ? EXIT_INTERRUPTED : EXIT_FAILED, "%s: %s",
                        loading.name, error.message)) &&
              open_reader(&loading) && start(&loading) && send_chunks(&loading) && commit(&loading);
    yakjob_load_close(loading.load);
    chunk_reader_free(loading.reader);
    importer_free(loading.importer);
    fclose(file);
    return ok;
}

bool run_load(struct cli *cli)
{
    uint32_t table;
    if (cli->option[OPT_APPEND] != NULL && cli->option[OPT_REPLACE] != NULL) {
        return cli_fail(cli, EXIT_USAGE, "give --append or --replace, not both");
    }
    return cli_table(cli, cli->arguments[0], &table) &&
           load_file(cli, table, cli->count > 1 ? cli->arguments[1] : "-");
}
