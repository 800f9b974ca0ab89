/* Commands that stream a snapshot: to the screen, to a file, or to consumers. */
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"
#include "api/cli/common/progress.h"
#include "api/cli/common/view.h"
#include "api/formats/columns/row_writer.h"
#include "api/formats/output.h"

/* The reader may be a person with a pager. */
#define LEASE_MS "3600000"

struct sink {
    struct cli *cli;
    struct output output;
    /* Used if cli->shows_columns. */
    struct row_writer rows;
    struct buffer text;
    uint64_t records;
};

/* A reader that has seen enough is no failure of a scan, but it does cut a dump short. */
static bool refuse(struct sink *sink, const struct error *error)
{
    if (errno == EPIPE && sink->cli->command->run != run_dump) {
        return false;
    }
    return cli_fail(sink->cli, cli_interrupted ? EXIT_INTERRUPTED : EXIT_FAILED, "%s",
                    error->message);
}

static bool write_text(struct sink *sink, struct error *error)
{
    bool ok = output_write(&sink->output, buffer_slice(&sink->text), error);
    sink->text.len = 0;
    return ok;
}

/* On a terminal, columns are as wide as the chunks so far need, so the header waits for one. */
static void prepare_rows(struct sink *sink, const struct yakjob_chunk *chunk)
{
    bool aligns = sink->cli->exporter.format == FORMAT_UNKNOWN && isatty(fileno(sink->output.file));
    for (size_t i = 0; aligns && i < chunk->count; i++) {
        row_writer_align(&sink->rows, cli_slice(yakjob_chunk_key(chunk, i)),
                         cli_slice(yakjob_chunk_value(chunk, i)));
    }
    if (sink->records == 0) {
        row_writer_start(&sink->rows, &sink->text);
    }
}

static bool write_chunk(struct sink *sink, const struct yakjob_chunk *chunk)
{
    struct cli *cli = sink->cli;
    if (cli->shows_columns) {
        prepare_rows(sink, chunk);
    }
    struct error error;
    bool ok = true;
    errno = 0;
    for (size_t i = 0; ok && i < chunk->count; i++) {
        struct slice key = cli_slice(yakjob_chunk_key(chunk, i));
        struct slice value = cli_slice(yakjob_chunk_value(chunk, i));
        ok = cli->shows_columns ? row_writer_add(&sink->rows, key, value, &sink->text, &error)
                                : exporter_add(&cli->exporter, key, value, &sink->text, &error);
    }
    ok = ok && write_text(sink, &error) &&
         (chunk->count > 0 || output_finish(&sink->output, &error));
    sink->records += chunk->count;
    return ok || refuse(sink, &error);
}

static bool drain(struct sink *sink, struct yakjob_stream *stream)
{
    struct cli *cli = sink->cli;
    struct progress bar = progress_start(cli, "dumping");
    bar.enabled &= cli->command->run == run_dump && !isatty(fileno(sink->output.file));
    struct error error;
    if (cli->shows_columns) {
        row_writer_init(&sink->rows, &cli->exporter, &cli->columns);
    } else {
        exporter_start(&cli->exporter, &sink->text);
    }
    if (!write_text(sink, &error)) {
        return refuse(sink, &error);
    }
    struct yakjob_chunk chunk;
    do {
        if (!cli_check(cli, yakjob_stream_next(stream, &chunk)) || !write_chunk(sink, &chunk)) {
            return false;
        }
        struct yakjob_job job;
        if (progress_is_due(&bar) &&
            yakjob_get_job(cli->client, yakjob_stream_apid(stream), &job) == YAKJOB_OK) {
            progress_draw(&bar, jobs_number(&job, "progress"), sink->records);
        }
    } while (chunk.count > 0);
    progress_clear();
    return true;
}

/* A file that is not finished never gets its name, but what has gone down a pipe stays there. */
static void break_off(struct sink *sink)
{
    const struct output *output = &sink->output;
    if (output->file != NULL && output->path == NULL && !isatty(fileno(output->file))) {
        struct error ignored;
        sink->text.len = 0;
        exporter_break_off(&sink->cli->exporter, &sink->text);
        write_text(sink, &ignored);
    }
}

/* Takes the stream. */
static bool write_stream(struct cli *cli, struct yakjob_stream *stream, const char *path,
                         enum codec_kind compression)
{
    struct sink sink = {.cli = cli};
    struct error error;
    bool ok = (output_init(&sink.output, path, compression, &error) || refuse(&sink, &error)) &&
              drain(&sink, stream);
    yakjob_stream_close(stream);
    if (ok && strcmp(path, "-") != 0) {
        cli_say(cli, "wrote %" PRIu64 " records to %s", sink.records, path);
        if (cli->option[OPT_JSON] != NULL) {
            print_result(cli, "records", "%" PRIu64, sink.records);
        }
    } else if (!ok && cli->command->run == run_dump) {
        break_off(&sink);
    }
    clearerr(stdout);
    output_fini(&sink.output);
    row_writer_fini(&sink.rows);
    buffer_fini(&sink.text);
    return ok;
}

/*
 * The columns were asked for before the snapshot was taken, and a job may have committed between.
 * More columns or wider types describe the snapshot too.
 */
static bool confirm_columns(struct cli *cli, const struct table *table)
{
    if (!cli->shows_columns || cli->exporter.keys_only) {
        return true;
    }
    struct schema now = {0};
    bool ok = table_columns(cli, table, &now) &&
              (schema_join(&cli->columns, &now) ||
               cli_fail(cli, EXIT_FAILED, "table %s has just been given other columns; try again",
                        table->label));
    schema_fini(&now);
    return ok &&
           (row_writer_supports(&cli->columns, cli->exporter.format) || view_choose(cli, table));
}

static bool pull_to(struct cli *cli, const struct table *table, const struct yakjob_range *range,
                    const char *path, enum codec_kind compression)
{
    struct cli_list options = {0};
    cli_list_add_option(&options, "lease-ms", LEASE_MS);
    struct yakjob_stream *stream = NULL;
    bool ok = cli_add_filters(cli, &options) && cli_defer_interrupt(cli) &&
              cli_check_deferred(
                  cli, yakjob_pull(cli->client, table->number, range, 0, &options.list, &stream)) &&
              confirm_columns(cli, table);
    cli_list_fini(&options);
    if (!ok) {
        yakjob_stream_close(stream);
        return false;
    }
    return write_stream(cli, stream, path, compression);
}

bool run_scan(struct cli *cli)
{
    struct table table;
    struct yakjob_range range;
    cli->exporter.keys_only = cli->option[OPT_KEYS_ONLY] != NULL;
    return view_table(cli, &table, &range) && pull_to(cli, &table, &range, "-", CODEC_NONE);
}

static enum codec_kind compression_of(const char *path)
{
    struct slice name = slice_of_text(path);
    return codec_of_path(&name);
}

bool run_dump(struct cli *cli)
{
    const char *path = cli->count > 1 ? cli->arguments[1] : "-";
    struct exporter *exporter = &cli->exporter;
    if (!cli_format(cli, path, &exporter->format)) {
        return false;
    }
    exporter->for_spreadsheet = cli->option[OPT_SPREADSHEET] != NULL;
    if (exporter->format == FORMAT_UNKNOWN) {
        exporter->format = exporter->for_spreadsheet ? FORMAT_CSV : FORMAT_JSONL;
        if (strcmp(path, "-") != 0) {
            cli_say(cli, "the file's name tells no format, so it gets %s; see --format",
                    exporter->for_spreadsheet ? "CSV" : "JSON Lines");
        }
    }
    if (exporter->for_spreadsheet && exporter->format != FORMAT_CSV &&
        exporter->format != FORMAT_TSV) {
        return cli_fail(cli, EXIT_USAGE, "--spreadsheet is for CSV and TSV");
    }
    const char *name = cli->option[OPT_COMPRESS];
    enum codec_kind compression = name != NULL ? codec_of_name(name) : compression_of(path);
    if (compression == CODECS) {
        return cli_fail(cli, EXIT_USAGE, "--compress must be gzip, xz, zstd or none");
    }
    struct table table;
    struct yakjob_range range;
    return table_find(cli, cli->arguments[0], &table) &&
           cli_choose_forms(cli, table.number, CELL_TEXT) && table_check_exists(cli, &table) &&
           view_choose(cli, &table) && cli_range(cli, &range) &&
           pull_to(cli, &table, &range, path, compression);
}

bool dump_result(struct cli *cli, const struct table *table, uint64_t limit)
{
    const char *path = cli->option[OPT_OUTPUT] != NULL ? cli->option[OPT_OUTPUT] : "-";
    enum format format = format_of_path(path);
    cli->exporter.format =
        format == FORMAT_UNKNOWN && cli->option[OPT_JSON] ? FORMAT_JSONL : format;
    return cli_choose_forms(cli, table->number,
                            cli->exporter.format == FORMAT_UNKNOWN ? CELL_ESCAPED : CELL_TEXT) &&
           view_choose(cli, table) &&
           pull_to(cli, table, &(struct yakjob_range){.limit = limit}, path, compression_of(path));
}

bool run_push(struct cli *cli)
{
    struct table table;
    struct yakjob_range range;
    struct cli_list options = {0};
    cli_list_add_option(&options, "endpoint", cli->option[OPT_TO]);
    uint64_t apid;
    bool ok = view_table(cli, &table, &range) && cli_add_filters(cli, &options) &&
              cli_defer_interrupt(cli) &&
              cli_check_deferred(cli, yakjob_start_push(cli->client, table.number, &range, 0,
                                                        &options.list, &apid));
    if (ok) {
        print_result(cli, "apid", "%" PRIu64, apid);
    }
    cli_list_fini(&options);
    return ok;
}

bool run_consume(struct cli *cli)
{
    uint64_t apid;
    struct yakjob_job job;
    bool as_json = cli->option[OPT_JSON] != NULL;
    cli->exporter.format = as_json ? FORMAT_JSONL : FORMAT_UNKNOWN;
    if (!cli_number(cli, "the APID", cli->arguments[0], UINT64_MAX, &apid) ||
        !cli_check(cli, yakjob_get_job(cli->client, apid, &job))) {
        return false;
    }
    struct table table = table_of_number((uint32_t)jobs_number(&job, "input_table"));
    const char *name = jobs_text(&job, "input_name", NULL);
    if (name != NULL) {
        table_set_name(cli, &table, name);
    }
    return cli_choose_forms(cli, table.number, as_json ? CELL_TEXT : CELL_ESCAPED) &&
           view_choose(cli, &table) &&
           write_stream(cli, yakjob_consume(cli->client, apid), "-", CODEC_NONE);
}
