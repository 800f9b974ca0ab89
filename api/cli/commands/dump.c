/* Commands that stream a snapshot: to the screen, to a file, or to consumers. */
#include <inttypes.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"
#include "api/cli/common/view.h"
#include "api/cli/formats/row_writer.h"
#include "api/cli/output/sink.h"
#include "api/common/base/text.h"

/* The reader may be a person with a pager. */
#define LEASE_MS "3600000"

/*
 * The columns were asked for before the snapshot was taken, and a job may have committed between.
 * More columns or wider types describe the snapshot too.
 */
static bool confirm_columns(struct cli *cli, const struct given_table *table)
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

static bool check_query(struct cli *cli, const struct given_table *table)
{
    const char *select = cli->option[OPT_SELECT];
    if (cli->values[OPT_SELECT].count > 1 || cli->values[OPT_WHERE].count > 1) {
        return cli_fail(cli, EXIT_USAGE,
                        "give --select and --where once each; join columns with commas, and "
                        "conditions with AND");
    }
    if (select == NULL) {
        return true;
    }
    if (cli->columns.count == 0) {
        return cli_fail(cli, EXIT_FAILED, "table %s has no known columns, which --select needs",
                        table->label);
    }
    if (!cli->shows_columns || cli->exporter.keys_only) {
        return cli_fail(cli, EXIT_USAGE,
                        "--select does not go with --raw, --values, --keys-only, lines or YDF");
    }
    return text_trim(slice_of_text(select)).len > 0 ||
           cli_fail(cli, EXIT_USAGE, "--select needs at least one column");
}

/*
 * Chosen columns of Parquet and Arrow come as the server's batches. All else comes as records: text
 * has each cell as it was written, and whole rows are decoded sooner by this program's threads than
 * the server would make a copy of every column.
 */
static bool pull_to(struct cli *cli, const struct given_table *table,
                    const struct yakjob_range *range, const struct destination *destination)
{
    struct cli_list options = {0};
    cli_list_add_option(&options, "lease-ms", LEASE_MS);
    cli_list_add_option(&options, "where", cli->option[OPT_WHERE]);
    bool as_batches = cli->shows_columns && format_is_typed(cli->exporter.format) &&
                      cli->option[OPT_SELECT] != NULL;
    if (as_batches) {
        cli_list_add_option(&options, "format", "batch");
        cli_list_add_option(&options, "short-times", "true");
        cli_list_add_option(&options, "select", cli->option[OPT_SELECT]);
    }
    struct yakjob_stream *stream = NULL;
    bool ok = check_query(cli, table) && cli_add_filters(cli, &options) &&
              cli_defer_interrupt(cli) &&
              cli_check_deferred(
                  cli, yakjob_pull(cli->client, table->number, range, 0, &options.list, &stream)) &&
              (as_batches || confirm_columns(cli, table));
    cli_list_fini(&options);
    if (!ok) {
        yakjob_stream_close(stream);
        return false;
    }
    return (as_batches ? sink_write_batches : sink_write_stream)(cli, stream, destination);
}

bool run_scan(struct cli *cli)
{
    struct given_table table;
    struct yakjob_range range;
    cli->exporter.keys_only = cli->option[OPT_KEYS_ONLY] != NULL;
    return view_table(cli, &table, &range) && pull_to(cli, &table, &range, &DESTINATION_SCREEN);
}

bool run_dump(struct cli *cli)
{
    struct destination destination;
    if (!destination_of_dump(cli, cli->count > 1 ? cli->arguments[1] : "-", &destination)) {
        return false;
    }
    cli->exporter.format = destination.format;
    cli->exporter.for_spreadsheet = cli->option[OPT_SPREADSHEET] != NULL;
    struct given_table table;
    struct yakjob_range range;
    return table_find(cli, cli->arguments[0], &table) &&
           cli_choose_forms(cli, table.number, BYTE_FORM_TEXT) && view_choose(cli, &table) &&
           cli_range(cli, &range) && pull_to(cli, &table, &range, &destination);
}

bool dump_result(struct cli *cli, uint64_t apid, const struct destination *destination)
{
    cli->exporter.format = destination->format;
    enum byte_form plain =
        destination->format == FORMAT_UNKNOWN ? BYTE_FORM_ESCAPED : BYTE_FORM_TEXT;
    struct yakjob_stream *stream;
    struct yakjob_job job;
    if (cli_check(cli, yakjob_read_result(cli->client, apid, &stream)) &&
        cli_check(cli, yakjob_get_job(cli->client, apid, &job)) &&
        cli_choose_forms_for(cli, jobs_text(&job, "merge", NULL), plain) &&
        view_choose_for_result(cli, jobs_text(&job, "columns", ""))) {
        return sink_write_stream(cli, stream, destination);
    }
    yakjob_stream_close(stream);
    return false;
}

bool run_push(struct cli *cli)
{
    struct given_table table;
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
    struct given_table table = table_of_number((uint32_t)jobs_number(&job, "input_table"));
    const char *name = jobs_text(&job, "input_name", NULL);
    if (name != NULL) {
        table_set_name(cli, &table, name);
    }
    return cli_choose_forms(cli, table.number, as_json ? BYTE_FORM_TEXT : BYTE_FORM_ESCAPED) &&
           view_choose(cli, &table) &&
           sink_write_stream(cli, yakjob_consume(cli->client, apid), &DESTINATION_SCREEN);
}
