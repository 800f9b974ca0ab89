/* `yakjob load`: reads a file's records, and sends them to a load job. */
#include <inttypes.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"
#include "api/cli/common/progress.h"

struct loading {
    struct cli *cli;
    uint32_t table;
    struct input_file *file;
    struct yakjob_load *load;
};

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
                        loading->table, loading->file->name);
    }
    if (last.items[0].len != 8 || *(const uint8_t *)last.items[0].data != 0) {
        return cli_fail(cli, EXIT_FAILED, "the last key of table %" PRIu32 " is not a row number",
                        loading->table);
    }
    chunk_reader_number_after(loading->file->reader,
                              __builtin_bswap64(load_u64(last.items[0].data)));
    return true;
}

static bool start(struct loading *loading)
{
    struct cli *cli = loading->cli;
    bool replaces = cli->option[OPT_REPLACE] != NULL;
    if (chunk_reader_is_numbered(loading->file->reader) && !replaces &&
        !find_last_number(loading)) {
        return false;
    }
    struct cli_list options = {0};
    const char *duplicates = cli->option[OPT_DUPLICATES];
    cli_list_add_option(&options, "duplicates", duplicates != NULL ? duplicates : "refuse");
    cli_list_add_option(&options, "mode", replaces ? "replace" : NULL);
    cli_list_add_option(&options, "merge", cli->option[OPT_MERGE]);
    cli_list_add_option(&options, "lease-ms", INPUT_FILE_LEASE_MS);
    bool ok = cli_defer_interrupt(cli) &&
              cli_check_deferred(cli, yakjob_load_start(cli->client, loading->table, &options.list,
                                                        &loading->load));
    cli_list_fini(&options);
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
            progress_note("nothing was loaded; choose another --key, or pass --duplicates merge");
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

bool load_file(struct cli *cli, uint32_t table, struct input_file *file)
{
    struct loading loading = {.cli = cli, .table = table, .file = file};
    enum yakjob_result sent;
    bool ok = start(&loading) && input_file_send(file, loading.load, "loading", &sent) &&
              cli_check(cli, sent) && commit(&loading);
    yakjob_load_close(loading.load);
    return ok;
}

bool run_load(struct cli *cli)
{
    uint32_t table;
    if (cli->option[OPT_APPEND] != NULL && cli->option[OPT_REPLACE] != NULL) {
        return cli_fail(cli, EXIT_USAGE, "give --append or --replace, not both");
    }
    struct input_file file = {0};
    bool ok = cli_table(cli, cli->arguments[0], &table) &&
              cli_choose_forms(cli, table, CELL_TEXT) &&
              input_file_open(&file, cli, cli->count > 1 ? cli->arguments[1] : "-",
                              cli->exporter.key_form, cli->exporter.value_form) &&
              load_file(cli, table, &file);
    input_file_close(&file);
    return ok;
}
