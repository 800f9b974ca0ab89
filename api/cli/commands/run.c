/* `yakjob run`: a map job between two tables, or over a file on a private server. */
#include <unistd.h>

#include "api/base/text.h"
#include "api/cli/commands/commands.h"
#include "api/cli/common/private_server.h"

enum {
    PRIVATE_INPUT = 1,
    PRIVATE_OUTPUT = 2
};

static bool add_parameters(struct cli *cli, struct cli_list *list)
{
    struct yakjob_range range;
    if (!cli_range(cli, &range)) {
        return false;
    }
    cli_list_add(list, slice_of_text("yak.start"));
    cli_list_add(list, cli_slice(range.start));
    cli_list_add(list, slice_of_text("yak.end"));
    cli_list_add(list, cli_slice(range.end));
    cli_list_add_option(list, "yak.limit", cli->option[OPT_LIMIT]);
    cli_list_add_option(list, "yak.lookup", cli->option[OPT_LOOKUP]);
    cli_list_add_option(list, "yak.max-bad-records", cli->option[OPT_MAX_BAD]);
    cli_list_add_option(list, "yak.mode", cli->option[OPT_REPLACE] != NULL ? "replace" : NULL);
    bool ok = true;
    for (size_t i = 0; ok && i < cli->values[OPT_PARAM].count; i++) {
        const char *pair = cli->values[OPT_PARAM].items[i].data;
        ok = strcmp(pair, "yak.input=client") != 0 || cli->option[OPT_DETACH] != NULL
                 ? cli_list_add_pair(cli, list, pair)
                 : cli_fail(cli, EXIT_USAGE,
                            "nobody would send this job its input; use --input FILE");
    }
    return ok;
}

/* A word that is no file, and does not look like one, names a stored mapper. */
static bool find_mapper(struct cli *cli, struct cli_list *parameters, struct yakjob_bytes *code)
{
    static const char *const endings[] = {".c", ".cc", ".cpp", ".cxx", ".rs", ".bc", ".ll"};
    const char *name = cli->arguments[0];
    bool is_file =
        cli->option[OPT_INPUT] != NULL || strchr(name, '/') != NULL || access(name, F_OK) == 0;
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        is_file |= text_has_ending(slice_of_text(name), endings[i]);
    }
    *code = (struct yakjob_bytes){0};
    cli_list_add_option(parameters, "yak.mapper", is_file ? NULL : name);
    return !is_file || mappers_compile(cli, name, code);
}

static bool start(struct cli *cli, struct yakjob_bytes code, uint32_t input, uint32_t output,
                  const struct yakjob_list *parameters, uint64_t *apid)
{
    uint64_t workers = 0;
    return cli_option_number(cli, OPT_WORKERS, UINT32_MAX, &workers) && cli_defer_interrupt(cli) &&
           cli_check_deferred(cli, yakjob_start_map(cli->client, code, input, output,
                                                    (uint32_t)workers, parameters, apid));
}

static bool run_on_tables(struct cli *cli, uint32_t input, uint32_t output)
{
    struct cli_list parameters = {0};
    struct yakjob_bytes code;
    uint64_t apid;
    bool ok = cli_choose_forms(cli, input, CELL_ESCAPED) && add_parameters(cli, &parameters) &&
              find_mapper(cli, &parameters, &code) && cli_table_exists(cli, input) &&
              start(cli, code, input, output, &parameters.list, &apid) && jobs_conclude(cli, apid);
    cli_list_fini(&parameters);
    return ok;
}

/* Whether the records must be sorted, or may be asked for by key. */
static bool needs_table(const struct cli *cli, const struct input_file *file)
{
    static const enum option_id options[] = {OPT_START, OPT_END, OPT_LIMIT, OPT_DUPLICATES};
    bool needs = !chunk_reader_is_numbered(file->reader);
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        needs |= cli->option[options[i]] != NULL;
    }
    for (size_t i = 0; i < cli->values[OPT_PARAM].count; i++) {
        needs |= strncmp(cli->values[OPT_PARAM].items[i].data, "yak.", 4) == 0;
    }
    return needs;
}

/* Whether the job refused its input because it has failed, and so has the error to tell. */
static bool has_failed(struct cli *cli, uint64_t apid, const char *refusal)
{
    struct yakjob_job job = {0};
    if (strstr(refusal, "has stopped") != NULL) {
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
    ok = ok && (sent == YAKJOB_OK || has_failed(cli, apid, refusal) ||
                cli_fail(cli, EXIT_FAILED, "%s: %s", file->name, refusal));
    yakjob_load_close(load);
    free(refusal);
    return ok;
}

/* Only the first record has been read, so types and further JSON members are not known. */
static void add_input_columns(const struct input_file *file, struct cli_list *parameters)
{
    struct schema columns = {0};
    importer_columns(file->importer, &columns);
    if (columns.layout == SCHEMA_JSON) {
        schema_fini(&columns);
        columns.layout = SCHEMA_JSON;
    }
    for (size_t i = 0; i < columns.count; i++) {
        columns.columns[i].type = COLUMN_TEXT;
    }
    cli_list_add_columns(parameters, "yak.input-columns", &columns);
    schema_fini(&columns);
}

static bool run_on_file(struct cli *cli)
{
    struct cli_list parameters = {0};
    struct yakjob_bytes code;
    struct input_file file = {0};
    struct import_spec spec;
    struct table input = table_of_number(PRIVATE_INPUT);
    bool has_catalog;
    bool ok = cli_has_catalog(cli, &has_catalog) &&
              cli_choose_forms(cli, PRIVATE_INPUT, CELL_ESCAPED) &&
              add_parameters(cli, &parameters) && find_mapper(cli, &parameters, &code) &&
              input_file_spec(cli, cli->option[OPT_INPUT], &spec) &&
              input_file_open(&file, cli, cli->option[OPT_INPUT], &spec);
    bool streams = ok && !needs_table(cli, &file);
    cli_list_add_option(&parameters, "yak.input", streams ? "client" : NULL);
    cli_list_add_option(&parameters, "yak.lease-ms", streams ? INPUT_FILE_LEASE_MS : NULL);
    if (streams && has_catalog) {
        add_input_columns(&file, &parameters);
    }
    uint64_t apid;
    ok = ok && (streams || load_file(cli, &input, &file, cli->option[OPT_DUPLICATES])) &&
         start(cli, code, PRIVATE_INPUT, PRIVATE_OUTPUT, &parameters.list, &apid) &&
         (!streams || send_to_mapper(cli, &file, apid));
    input_file_close(&file);
    cli_list_fini(&parameters);
    return ok && jobs_conclude(cli, apid);
}

static bool check_options(struct cli *cli, const enum option_id *options, size_t count,
                          const char *reason)
{
    for (size_t i = 0; i < count; i++) {
        if (cli->option[options[i]] != NULL) {
            return cli_fail(cli, EXIT_USAGE, "--%s %s", cli_options[options[i]].name, reason);
        }
    }
    return true;
}

bool run_mapper(struct cli *cli)
{
    static const enum option_id for_files[] = {
        OPT_OUTPUT,   OPT_FORMAT,    OPT_KEY,       OPT_VALUE,      OPT_DELIMITER,
        OPT_ENCODING, OPT_NO_HEADER, OPT_NO_QUOTES, OPT_DUPLICATES, OPT_VALUES};
    static const enum option_id for_tables[] = {OPT_DETACH, OPT_LOOKUP, OPT_REPLACE};
    bool has_file = cli->option[OPT_INPUT] != NULL;
    if (cli->count != (has_file ? 1 : 3)) {
        return cli_fail(cli, EXIT_USAGE,
                        "give either an input and an output table, or --input FILE");
    }
    if (!has_file) {
        uint32_t input;
        uint32_t output;
        return check_options(cli, for_files, COUNT_OF(for_files), "goes with --input") &&
               cli_table(cli, cli->arguments[1], &input) &&
               cli_table(cli, cli->arguments[2], &output) && run_on_tables(cli, input, output);
    }
    struct private_server server = {0};
    bool ok = check_options(cli, for_tables, COUNT_OF(for_tables), "does not go with --input") &&
              private_server_start(&server, cli) && run_on_file(cli) &&
              dump_result(cli, PRIVATE_OUTPUT);
    private_server_stop(&server);
    return ok;
}
