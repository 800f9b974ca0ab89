/* `yakjob load`: reads the records of files, and sends them to a load job. */
#include <inttypes.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"
#include "api/cli/common/progress.h"

struct loading {
    struct cli *cli;
    const struct given_table *table;
    struct input_file *file;
    /* Unless NULL, it is checked before the commit. */
    const struct reading *reading;
    const char *duplicates;
    /* Of the records that the table keeps: the last key, and their columns. */
    struct buffer last_key;
    struct schema columns;
    bool numbers_rows;
    struct yakjob_load *load;
};

static bool find_last_key(struct loading *loading)
{
    struct cli *cli = loading->cli;
    struct yakjob_bytes frames[] = {
        {&loading->table->number, 4}, {&(uint64_t){1}, 8}, {0}, {0}, {0}, {0}, {0}};
    const uint8_t flags = YAKJOB_SCAN_INVERT;
    struct yakjob_list last;
    if (!cli_check(cli,
                   yakjob_request(cli->client, YAKJOB_LIST_KEYS, (struct yakjob_bytes){&flags, 1},
                                  &(struct yakjob_list){frames, COUNT_OF(frames)}, &last))) {
        return false;
    }
    if (last.count > 0) {
        buffer_set(&loading->last_key, cli_slice(last.items[0]));
    }
    return true;
}

/* A table without records takes any columns, unless it was created with its own. */
static bool find_columns(struct loading *loading)
{
    struct cli *cli = loading->cli;
    struct schema *columns = &loading->columns;
    bool replaces = cli->option[OPT_REPLACE] != NULL;
    if (!table_columns(cli, loading->table, columns) ||
        (columns->layout != SCHEMA_NONE && !replaces && !find_last_key(loading))) {
        return false;
    }
    if (loading->last_key.len == 0 && !columns->is_created) {
        schema_fini(columns);
    }
    return true;
}

/* The server then gives the file's rows their keys. */
static bool takes_table_key(const struct loading *loading)
{
    const struct schema *table = &loading->columns;
    struct schema own = {0};
    input_file_columns(loading->file, &own);
    bool is_recoded =
        loading->file->is_typed || (schema_stores_text(&own) && own.layout != table->layout);
    schema_fini(&own);
    return !schema_numbers_rows(table) && is_recoded;
}

/* Numbered rows could follow those of an earlier load or replace them, so the user has to choose.
 */
static bool check_no_rows(struct loading *loading)
{
    if (!loading->numbers_rows) {
        return true;
    }
    return find_last_key(loading) &&
           (loading->last_key.len == 0 ||
            cli_fail(loading->cli, EXIT_FAILED,
                     "table %s has records already, and those of %s would "
                     "be numbered over them; pass --append or --replace",
                     loading->table->label, input_file_name(loading->file)));
}

/* Those of the records that have been read so far. */
static void add_columns(const struct loading *loading, struct cli_list *options)
{
    if (loading->file->is_typed) {
        return;
    }
    struct schema own = {0};
    input_file_columns(loading->file, &own);
    /* JSON without columns may have any members, which an empty file is not to say of a table. */
    bool adds_nothing = own.layout == SCHEMA_JSON && loading->columns.layout == SCHEMA_JSON &&
                        loading->file->records == 0;
    if (schema_is_blank(&own) && loading->load != NULL) {
        /* Takes back any that the first records seemed to have. */
        cli_list_add_option(options, "columns", "");
    } else {
        cli_list_add_columns(options, "columns", adds_nothing ? &loading->columns : &own);
    }
    schema_fini(&own);
}

static bool start(struct loading *loading)
{
    struct cli *cli = loading->cli;
    struct cli_list options = {0};
    cli_list_add_option(&options, "duplicates",
                        loading->duplicates != NULL ? loading->duplicates : "refuse");
    /* Without --append, the server checks that no other load has come first. */
    bool appends = cli->option[OPT_APPEND] != NULL;
    const char *mode = loading->numbers_rows && !appends ? "append" : NULL;
    cli_list_add_option(&options, "number-rows", loading->numbers_rows && appends ? "true" : NULL);
    cli_list_add_option(&options, "mode", cli->option[OPT_REPLACE] != NULL ? "replace" : mode);
    cli_list_add_option(&options, "target-name", table_given_name(loading->table));
    cli_list_add_option(&options, "merge", cli->option[OPT_MERGE]);
    cli_list_add_option(&options, "lease-ms", INPUT_FILE_LEASE_MS);
    struct input_file *file = loading->file;
    cli_list_add_option(&options, "format", file->is_typed ? "batch" : NULL);
    cli_list_add_option(&options, "key",
                        file->typed.key.len > 0 ? buffer_text(&file->typed.key) : NULL);
    add_columns(loading, &options);
    bool ok = cli_defer_interrupt(cli) &&
              cli_check_deferred(cli, yakjob_load_start(cli->client, loading->table->number,
                                                        &options.list, &loading->load));
    cli_list_fini(&options);
    return ok;
}

static void report(const struct loading *loading, const struct yakjob_job *job)
{
    const struct cli *cli = loading->cli;
    uint64_t records = (uint64_t)jobs_number(job, "records_in");
    uint64_t merged = records - (uint64_t)jobs_number(job, "records_out");
    if (merged > 0) {
        fprintf(stderr,
                "yakjob: note: records that repeat an earlier key and were merged: %" PRIu64 "\n",
                merged);
    }
    if (cli->command->run != run_load) {
        return;
    }
    table_announce(cli, loading->table);
    if (cli->option[OPT_JSON] != NULL) {
        jobs_print(cli, job);
    } else {
        cli_say(cli, "loaded %" PRIu64 " records into table %s in %s", records,
                loading->table->label,
                amount_of_time((int64_t)jobs_number(job, "elapsed_ms")).text);
    }
}

static bool commit(struct loading *loading)
{
    struct cli *cli = loading->cli;
    struct cli_list options = {0};
    uint64_t apid;
    add_columns(loading, &options);
    bool is_committing =
        cli_defer_interrupt(cli) &&
        cli_check_deferred(cli, yakjob_load_commit_with(loading->load, &options.list, &apid));
    cli_list_fini(&options);
    if (!is_committing) {
        return false;
    }
    struct yakjob_job job = {0};
    if (jobs_follow(cli, apid, "committing", &job)) {
        report(loading, &job);
        return true;
    }
    if (yakjob_error_code(cli->client) == YAKJOB_ERROR_DUPLICATE_KEY) {
        const char *mend = loading->file->is_numbered
                               ? "nothing was loaded; --duplicates merge would merge such rows"
                               : "nothing was loaded; choose another --key or --row-numbers, or "
                                 "pass --duplicates merge";
        progress_note(loading->file->spec.needs_keys
                          ? "a look-up table needs a column of unique keys; give it as FILE:COLUMN"
                          : mend);
    }
    return false;
}

static bool send_file(struct loading *loading)
{
    enum yakjob_result sent;
    bool ok = start(loading) && input_file_send(loading->file, loading->load, "loading", &sent) &&
              cli_check(loading->cli, sent) &&
              (loading->reading == NULL || reading_check(loading->reading, loading->cli)) &&
              commit(loading);
    yakjob_load_close(loading->load);
    return ok;
}

bool load_file(struct cli *cli, const struct given_table *table, struct input_file *file,
               const char *duplicates)
{
    struct loading loading = {.cli = cli, .table = table, .file = file, .duplicates = duplicates};
    return send_file(&loading);
}

static bool open_file(struct loading *loading)
{
    struct cli *cli = loading->cli;
    static const char *const no_paths[] = {"-"};
    const char *const *paths = cli->count > 1 ? (const char *const *)cli->arguments + 1 : no_paths;
    struct import_spec spec = loading->reading->spec;
    spec.key_form = cli->exporter.key_form;
    spec.value_form = cli->exporter.value_form;
    /* A file that replaces a created table may bring other columns. */
    bool replaces = cli->option[OPT_REPLACE] != NULL;
    spec.table_columns = replaces && !spec.no_header ? NULL : &loading->columns;
    spec.keyed_like = &loading->columns;
    spec.ignores_key_column = schema_is_declared(&loading->columns) &&
                              schema_find(&loading->columns, slice_of_text("key")) != NULL;
    return input_file_open(loading->file, cli, paths, MAX(cli->count - 1, 1), &spec);
}

bool run_load(struct cli *cli)
{
    bool appends = cli->option[OPT_APPEND] != NULL;
    bool replaces = cli->option[OPT_REPLACE] != NULL;
    struct given_table table;
    struct input_file file = {0};
    struct reading reading;
    struct loading loading = {.cli = cli,
                              .table = &table,
                              .file = &file,
                              .reading = &reading,
                              .duplicates = cli->option[OPT_DUPLICATES]};
    bool ok = reading_init(&reading, cli) &&
              (appends ? table_find : table_reserve)(cli, cli->arguments[0], &table) &&
              cli_choose_forms(cli, table.number, BYTE_FORM_TEXT) && find_columns(&loading) &&
              open_file(&loading);
    loading.numbers_rows = ok && file.is_numbered && (replaces || !takes_table_key(&loading));
    ok = ok && (replaces || appends || check_no_rows(&loading)) && send_file(&loading);
    input_file_close(&file);
    reading_fini(&reading);
    buffer_fini(&loading.last_key);
    schema_fini(&loading.columns);
    return ok;
}
