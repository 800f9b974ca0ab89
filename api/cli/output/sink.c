#include "api/cli/output/sink.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "api/cli/common/print.h"
#include "api/cli/common/progress.h"
#include "api/cli/formats/row_writer.h"
#include "api/cli/formats/typed/arrow.h"
#include "api/cli/formats/typed/typed_file.h"
#include "api/common/base/process.h"

struct sink {
    struct cli *cli;
    const struct destination *destination;
    struct output output;
    /* NULL unless the format is typed. */
    struct typed_file *typed;
    bool takes_batches;
    /* Those of the first batch. */
    struct schema batch_columns;
    /* Else used if cli->shows_columns. */
    struct row_writer rows;
    struct buffer text;
    uint64_t records;
};

/* A reader that has seen enough is no failure of a scan, but it does cut a dump short. */
static bool refuse(struct sink *sink, const struct error *error)
{
    if (errno == EPIPE && !sink->destination->is_dump) {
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

static bool add_record(struct sink *sink, struct slice key, struct slice value, struct error *error)
{
    if (sink->typed != NULL) {
        return typed_file_add(sink->typed, key, value, error);
    }
    return sink->cli->shows_columns
               ? row_writer_add(&sink->rows, key, value, &sink->text, error)
               : exporter_add(&sink->cli->exporter, key, value, &sink->text, error);
}

static bool finish(struct sink *sink, struct error *error)
{
    return (sink->typed == NULL || typed_file_finish(sink->typed, error)) &&
           output_finish(&sink->output, error);
}

/* A consumer acknowledges a chunk by asking for the next, so none of it may wait in a buffer. */
static bool flush(struct sink *sink, struct error *error)
{
    return sink->destination->is_dump || sink->typed != NULL || fflush(sink->output.file) == 0 ||
           fail_errno(error, ERROR_GENERAL, "cannot write %s", sink->output.name);
}

static bool write_chunk(struct sink *sink, const struct yakjob_chunk *chunk)
{
    struct cli *cli = sink->cli;
    if (cli->shows_columns && sink->typed == NULL) {
        prepare_rows(sink, chunk);
    }
    struct error error;
    bool ok = true;
    errno = 0;
    for (size_t i = 0; ok && i < chunk->count; i++) {
        struct slice key = cli_slice(yakjob_chunk_key(chunk, i));
        struct slice value = cli_slice(yakjob_chunk_value(chunk, i));
        ok = add_record(sink, key, value, &error);
    }
    ok = ok && write_text(sink, &error) && (chunk->count > 0 ? flush : finish)(sink, &error);
    sink->records += chunk->count;
    return ok || refuse(sink, &error);
}

static void start_typed(struct sink *sink, const struct schema *columns)
{
    struct cli *cli = sink->cli;
    sink->typed = typed_file_new(&sink->output, &cli->exporter, columns,
                                 cli->option[OPT_BINARY] != NULL, sink->destination->page_codec);
}

static bool start(struct sink *sink, struct error *error)
{
    struct cli *cli = sink->cli;
    const struct exporter *exporter = &cli->exporter;
    if (!format_is_typed(exporter->format)) {
        const char *names = cli->option[OPT_SELECT];
        if (cli->shows_columns) {
            row_writer_init(&sink->rows, exporter, &cli->columns);
        } else {
            exporter_start(exporter, &sink->text);
        }
        errno = 0;
        return (names == NULL || row_writer_select(&sink->rows, slice_of_text(names), error)) &&
               write_text(sink, error);
    }
    if (!sink->takes_batches) {
        start_typed(sink, cli->shows_columns ? &cli->columns : NULL);
    }
    errno = 0;
    return !isatty(fileno(sink->output.file)) ||
           fail(error, "this format is not for a terminal; name a file, or use a pipe");
}

static bool next_chunk(struct sink *sink, struct yakjob_stream *stream, struct yakjob_chunk *chunk)
{
    uint64_t limit = sink->destination->limit;
    uint64_t left = limit != 0 ? limit - sink->records : UINT64_MAX;
    *chunk = (struct yakjob_chunk){0};
    bool ok = left == 0 || cli_check(sink->cli, yakjob_stream_next(stream, chunk));
    chunk->count = MIN(chunk->count, left);
    return ok;
}

static bool pass_chunk(struct sink *sink, struct yakjob_stream *stream, bool *has_more)
{
    struct yakjob_chunk chunk;
    bool ok = next_chunk(sink, stream, &chunk) && write_chunk(sink, &chunk);
    *has_more = chunk.count > 0;
    return ok;
}

static bool pass_batch(struct sink *sink, struct yakjob_stream *stream, bool *has_more)
{
    struct yakjob_batch batch;
    struct cli *cli = sink->cli;
    enum yakjob_result result = yakjob_stream_next_batch(stream, &batch);
    if (result == YAKJOB_FAILED && yakjob_error_code(cli->client) == YAKJOB_ERROR_MISFIT) {
        return cli_fail(cli, EXIT_FAILED, "%s; mend that record, or give --raw",
                        yakjob_error(cli->client));
    }
    if (!cli_check(cli, result)) {
        return false;
    }
    struct error error;
    errno = 0;
    if (sink->typed == NULL) {
        const char *columns = batch.columns != NULL ? batch.columns : "rows";
        if (!schema_parse(&sink->batch_columns, slice_of_text(columns), &error)) {
            return refuse(sink, &error);
        }
        start_typed(sink, &sink->batch_columns);
    }
    *has_more = batch.count > 0;
    sink->records += batch.rows;
    struct row_batch rows = {&sink->batch_columns, batch.rows,
                             (const struct row_array *)batch.arrays};
    return (*has_more ? typed_file_add_batch(sink->typed, &rows, &error) : finish(sink, &error)) ||
           refuse(sink, &error);
}

static bool drain(struct sink *sink, struct yakjob_stream *stream)
{
    struct cli *cli = sink->cli;
    struct progress bar = progress_start(cli, "dumping");
    bar.enabled &= sink->destination->is_dump && !isatty(fileno(sink->output.file));
    struct error error;
    if (!start(sink, &error)) {
        return refuse(sink, &error);
    }
    for (bool has_more = true; has_more;) {
        if (!(sink->takes_batches ? pass_batch : pass_chunk)(sink, stream, &has_more)) {
            return false;
        }
        struct yakjob_job job;
        if (progress_is_due(&bar) &&
            yakjob_get_job(cli->client, yakjob_stream_apid(stream), &job) == YAKJOB_OK) {
            const char *done = yakjob_list_find(&job.statistics, "progress");
            progress_draw(&bar, done != NULL ? strtod(done, NULL) : 0, sink->records);
        }
    }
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
        if (sink->cli->exporter.format == FORMAT_ARROW_STREAM) {
            buffer_append(&sink->text, ARROW_BROKEN_OFF);
        }
        exporter_break_off(&sink->cli->exporter, &sink->text);
        write_text(sink, &ignored);
    }
}

static void report(struct sink *sink)
{
    struct cli *cli = sink->cli;
    struct buffer names = {0};
    if (sink->typed != NULL) {
        typed_file_list_bytes(sink->typed, &names);
    }
    if (names.len > 0) {
        cli_say(cli, "these columns are not all text, so they are written as bytes: %s",
                buffer_text(&names));
    }
    buffer_fini(&names);
    if (!sink->output.is_standard_output) {
        cli_say(cli, "wrote %" PRIu64 " records to %s", sink->records, sink->destination->path);
        if (cli->option[OPT_JSON] != NULL) {
            print_result(cli, "records", "%" PRIu64, sink->records);
        }
    }
}

static bool write_all(struct cli *cli, struct yakjob_stream *stream,
                      const struct destination *destination, bool takes_batches)
{
    process_reuse_blocks(32 * MIB);
    struct sink sink = {.cli = cli, .destination = destination, .takes_batches = takes_batches};
    struct error error;
    bool ok = (output_init(&sink.output, destination->path, destination->compression, &error) ||
               refuse(&sink, &error)) &&
              drain(&sink, stream);
    yakjob_stream_close(stream);
    if (ok) {
        report(&sink);
    } else if (destination->is_dump || sink.typed != NULL) {
        break_off(&sink);
    }
    clearerr(stdout);
    typed_file_free(sink.typed);
    output_fini(&sink.output);
    row_writer_fini(&sink.rows);
    schema_fini(&sink.batch_columns);
    buffer_fini(&sink.text);
    return ok;
}

bool sink_write_stream(struct cli *cli, struct yakjob_stream *stream,
                       const struct destination *destination)
{
    return write_all(cli, stream, destination, false);
}

bool sink_write_batches(struct cli *cli, struct yakjob_stream *stream,
                        const struct destination *destination)
{
    return write_all(cli, stream, destination, true);
}
