/* `yakjob run --input`: a map job over files, on a private server. */
#include <ctype.h>
#include <inttypes.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/private_server.h"
#include "api/cli/common/progress.h"
#include "api/cli/common/sources.h"

enum {
    MOST_LOCATED_ROWS = 10
};

/* An input whose rows are numbered, and that can be read again. */
struct numbered_input {
    const char *path;
    struct import_spec spec;
    uint64_t first;
    uint64_t count;
};

struct file_job {
    struct cli *cli;
    struct sources sources;
    struct reading reading;
    struct yakjob_bytes code;
    struct cli_list parameters;
    /* Rows are numbered on from file to file. */
    uint64_t last_number;
    struct numbered_input *numbered;
    size_t numbered_count;
    uint64_t apid;
};

/* Whether the records must be sorted, or may be asked for by key. */
static bool needs_table(const struct cli *cli, const struct input_file *file)
{
    static const enum option_id options[] = {OPT_START, OPT_END, OPT_LIMIT, OPT_DUPLICATES};
    /* A stream has the columns that it starts with, and a later typed file may have others. */
    bool needs = !file->is_numbered || (file->is_typed && file->walk.has_several);
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        needs |= cli->option[options[i]] != NULL;
    }
    for (size_t i = 0; i < cli->values[OPT_PARAM].count; i++) {
        needs |= strncmp(cli->values[OPT_PARAM].items[i].data, "yak.", 4) == 0;
    }
    return needs;
}

/* A range compares by type, and so does a mapper that sends records to its reducer. */
static bool needs_types(const struct file_job *job)
{
    return job->cli->option[OPT_START] != NULL || job->cli->option[OPT_END] != NULL ||
           slice_contains(cli_slice(job->code), slice_of_text("yak_emit_record"));
}

/* Whether the job refused its input because it has failed, and so has the error to tell. */
static bool has_failed(struct cli *cli, uint64_t apid)
{
    struct yakjob_job job = {0};
    if (yakjob_error_code(cli->client) == YAKJOB_ERROR_JOB_STOPPED) {
        yakjob_finish(cli->client, apid, &job);
    } else {
        yakjob_get_job(cli->client, apid, &job);
    }
    return job.state == YAKJOB_STATE_TERMINATED;
}

static bool send_to_mapper(struct cli *cli, struct input_file *file, uint64_t apid)
{
    struct yakjob_load *load = yakjob_load_attach(cli->client, apid);
    enum yakjob_result sent;
    bool is_read = input_file_send(file, load, "running", &sent);
    if (is_read && sent == YAKJOB_OK) {
        sent = yakjob_load_commit(load, &apid);
    }
    bool ok = is_read && (sent == YAKJOB_FAILED || cli_check(cli, sent));
    char *refusal = memory_format("%s", yakjob_error(cli->client));
    ok = ok && (sent == YAKJOB_OK || has_failed(cli, apid) ||
                cli_fail(cli, EXIT_FAILED, "%s: %s", input_file_name(file), refusal));
    yakjob_load_close(load);
    free(refusal);
    return ok;
}

static void add_input_columns(const struct input_file *file, struct cli_list *parameters)
{
    struct schema columns = {0};
    input_file_columns(file, &columns);
    cli_list_add_columns(parameters, "yak.input-columns", &columns);
    schema_fini(&columns);
}

static bool start(struct file_job *job)
{
    const struct sources *sources = &job->sources;
    return run_start(job->cli, job->code, sources->items[sources->lookups].table.number, NULL,
                     &job->parameters, &job->apid);
}

static bool stream(struct file_job *job, const struct given_table *table, struct input_file *file)
{
    cli_list_add_option(&job->parameters, "yak.input", "client");
    cli_list_add_option(&job->parameters, "yak.lease-ms", INPUT_FILE_LEASE_MS);
    cli_list_add_option(&job->parameters, "yak.input-name", table->is_named ? table->label : NULL);
    cli_list_add_option(&job->parameters, "yak.input-format", file->is_typed ? "batch" : NULL);
    add_input_columns(file, &job->parameters);
    return start(job) && send_to_mapper(job->cli, file, job->apid);
}

static bool store(struct file_job *job, const struct given_table *table, struct input_file *file)
{
    struct cli *cli = job->cli;
    input_file_number_after(file, job->last_number);
    return cli_check(cli, yakjob_open_table(cli->client, table->number, NULL)) &&
           (!table->is_named ||
            cli_check(cli, yakjob_rename_table(cli->client, table->number, table->label))) &&
           load_file(cli, table, file, file->spec.needs_keys ? NULL : cli->option[OPT_DUPLICATES]);
}

/* It shares the options that describe a file, as far as its own column leaves them open. */
static void adapt_to_lookup(const struct source *source, struct import_spec *spec)
{
    spec->numbers_rows = false;
    spec->needs_keys = true;
    spec->key = source->column;
    spec->value = NULL;
    spec->has_units_row = false;
    spec->skips_lines = false;
    spec->lines_to_skip = spec->last_to_skip = 0;
    /* A total or a footnote does no harm here, as nothing looks it up. */
    spec->totals = spec->totals == IMPORT_TOTALS_REFUSE ? IMPORT_TOTALS_KEEP : spec->totals;
    spec->no_header &= source->column == NULL || isdigit((unsigned char)source->column[0]);
}

/* A single input is streamed if it can be, which starts the job. It is the last source. */
static bool read_source(struct file_job *job, size_t index)
{
    struct cli *cli = job->cli;
    const struct sources *sources = &job->sources;
    const struct source *source = &sources->items[index];
    bool is_lookup = index < sources->lookups;
    struct import_spec spec = job->reading.spec;
    if (is_lookup) {
        adapt_to_lookup(source, &spec);
    } else {
        spec.may_number_rows = cli->option[OPT_START] == NULL && cli->option[OPT_END] == NULL &&
                               cli->option[OPT_DUPLICATES] == NULL;
    }
    bool is_alone = !is_lookup && sources->count == sources->lookups + 1;
    /* A streamed input's columns are sent before its rows are seen, and so without their types. */
    spec.skips_survey = is_alone && !needs_types(job);
    struct input_file file;
    bool ok = input_file_open(&file, cli, &(const char *){source->path}, 1, &spec);
    bool streams = ok && (file.is_typed ? is_alone : spec.skips_survey) && !needs_table(cli, &file);
    ok = ok && (streams ? stream : store)(job, &source->table, &file);
    if (file.is_numbered && !file.is_typed && !file.walk.has_pipe && !file.walk.has_stdin) {
        spec.note = NULL;
        job->numbered[job->numbered_count++] =
            (struct numbered_input){source->path, spec, job->last_number + 1, file.records};
    }
    job->last_number += file.is_numbered ? file.records : 0;
    input_file_close(&file);
    return ok;
}

static void add_tables(struct file_job *job, const char *name, size_t first, size_t end)
{
    struct slice_list numbers = {0};
    for (size_t i = first; i < end; i++) {
        uint32_t number = job->sources.items[i].table.number;
        slice_list_add(&numbers, slice_of_text(table_of_number(number).label));
    }
    cli_list_add_joined(&job->parameters, name, &numbers);
    slice_list_fini(&numbers);
}

/* `keys` are in order. The job knows only their numbers, so the input is read once more. */
static void locate_rows(struct cli *cli, const struct numbered_input *input,
                        const struct slice_list *keys)
{
    struct input_file file = {0};
    uint64_t at = input->first;
    bool ok = true;
    for (size_t i = 0; ok && i < keys->count; i++) {
        uint64_t row = __builtin_bswap64(load_u64(keys->items[i].data));
        if (row - input->first >= input->count) {
            continue;
        }
        ok = file.cli != NULL ||
             (input_file_open(&file, cli, &input->path, 1, &input->spec) && file.importer != NULL);
        for (; ok && at < row; at++) {
            ok = input_file_step(&file);
        }
        if (ok) {
            char *note = memory_format("row %" PRIu64 " is %s of %s", row,
                                       importer_place(file.importer).text, input_file_name(&file));
            progress_note(note);
            free(note);
        }
    }
    input_file_close(&file);
}

static bool conclude(struct file_job *job)
{
    struct cli *cli = job->cli;
    if (jobs_conclude(cli, job->apid)) {
        return true;
    }
    struct yakjob_list bad;
    if (cli->status != EXIT_FAILED ||
        yakjob_bad_records(cli->client, job->apid, &bad) != YAKJOB_OK) {
        return false;
    }
    struct slice_list keys = {0};
    for (size_t i = 0; i < bad.count && keys.count < MOST_LOCATED_ROWS; i += 2) {
        if (bad.items[i].len == sizeof(uint64_t)) {
            slice_list_add(&keys, cli_slice(bad.items[i]));
        }
    }
    slice_list_sort(&keys);
    for (size_t i = 0; i < job->numbered_count; i++) {
        locate_rows(cli, &job->numbered[i], &keys);
    }
    slice_list_fini(&keys);
    return false;
}

static bool run_job(struct file_job *job)
{
    struct cli *cli = job->cli;
    const struct sources *sources = &job->sources;
    job->numbered = memory_new(sources->count, sizeof *job->numbered);
    add_tables(job, "yak.lookup", 0, sources->lookups);
    add_tables(job, "yak.inputs", sources->lookups + 1, sources->count);
    bool ok = cli_choose_forms_for(cli, NULL, BYTE_FORM_ESCAPED) &&
              run_prepare(cli, &job->parameters, &job->code);
    for (size_t i = 0; ok && i < sources->count; i++) {
        ok = read_source(job, i);
    }
    return ok && reading_check(&job->reading, cli) && (job->apid != 0 || start(job)) &&
           conclude(job);
}

/* With several files, a repeated option looks as if it were for one of them. */
static bool check_repeats(struct cli *cli)
{
    static const enum option_id options[] = {OPT_FORMAT,     OPT_DELIMITER, OPT_ENCODING,
                                             OPT_SKIP_LINES, OPT_SKIP_LAST, OPT_THOUSANDS,
                                             OPT_TOTALS};
    bool has_several = cli->values[OPT_INPUT].count + cli->values[OPT_LOOKUP].count > 1;
    for (size_t i = 0; has_several && i < COUNT_OF(options); i++) {
        if (cli->values[options[i]].count > 1) {
            return cli_fail(cli, EXIT_USAGE, "--%s is for all inputs, and can be given only once",
                            cli_options[options[i]].name);
        }
    }
    return true;
}

bool run_on_files(struct cli *cli)
{
    struct destination destination;
    if (!check_repeats(cli) || !destination_of_result(cli, &destination)) {
        return false;
    }
    struct file_job job = {.cli = cli};
    struct private_server server = {0};
    bool ok = reading_init(&job.reading, cli) && sources_init(&job.sources, cli) &&
              private_server_start(&server, cli) && run_job(&job) &&
              dump_result(cli, job.apid, &destination);
    private_server_stop(&server);
    free(job.numbered);
    sources_fini(&job.sources);
    reading_fini(&job.reading);
    cli_list_fini(&job.parameters);
    return ok;
}
