/* `yakjob jobs`: lists and searches jobs, or shows one. */
#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/grid.h"
#include "api/cli/common/print.h"
#include "api/common/base/text.h"
#include "api/common/records/time_text.h"
#include "api/common/wire/job_names.h"

enum {
    PAGE = 50
};

/* An age such as 90s, 30m, 2h or 7d. */
static bool parse_age(struct slice text, int64_t *seconds)
{
    static const char units[] = "smhd";
    static const int64_t lengths[] = {1, 60, 3600, 86400};
    const char *unit = text.len > 0 ? strchr(units, text.data[text.len - 1]) : NULL;
    uint64_t count;
    if (unit == NULL || !text_parse_u64(slice_of(text.data, text.len - 1), UINT32_MAX, &count)) {
        return false;
    }
    *seconds = (int64_t)count * lengths[unit - units];
    return true;
}

/* Without a zone of its own, it is in this machine's. */
static bool read_local_time(struct slice text, int64_t *seconds)
{
    struct civil time;
    if (!time_text_read_civil(text, &time) || !civil_to_seconds(&time, seconds) ||
        time.year > 9999) {
        return false;
    }
    struct tm parts;
    if (!time.has_zone && gmtime_r(&(time_t){*seconds}, &parts) != NULL) {
        parts.tm_isdst = -1;
        *seconds = mktime(&parts);
    }
    return true;
}

static bool add_time(struct cli *cli, enum option_id option, const char *name,
                     struct cli_list *filters)
{
    const char *text = cli->option[option];
    if (text == NULL) {
        return true;
    }
    int64_t seconds;
    int64_t milliseconds = 0;
    if (parse_age(slice_of_text(text), &seconds)) {
        struct timespec now;
        clock_gettime(CLOCK_REALTIME, &now);
        seconds = now.tv_sec - seconds;
        milliseconds = now.tv_nsec / 1000000;
    } else if (!read_local_time(slice_of_text(text), &seconds)) {
        return cli_fail(cli, EXIT_USAGE,
                        "--%s is \"%s\"; it must be a date such as 2024-02-29 or "
                        "\"2024-02-29 13:05\", or an age such as 30m, 2h or 7d",
                        cli_options[option].name, text);
    }
    char number[24];
    snprintf(number, sizeof number, "%" PRId64, MAX(1000 * seconds + milliseconds, 1));
    cli_list_add_option(filters, name, number);
    return true;
}

static bool add_filters(struct cli *cli, struct cli_list *filters)
{
    cli_list_add_joined(filters, "type", &cli->values[OPT_TYPE]);
    cli_list_add_option(filters, "outcome", cli->option[OPT_OUTCOME]);
    cli_list_add_option(filters, "mapper", cli->option[OPT_MAPPER]);
    if (cli->option[OPT_TABLE] != NULL) {
        struct given_table table;
        if (!table_resolve(cli, cli->option[OPT_TABLE], &table)) {
            return false;
        }
        cli_list_add_option(filters, "table", table_of_number(table.number).label);
    }
    return add_time(cli, OPT_SINCE, "since-ms", filters) &&
           add_time(cli, OPT_UNTIL, "until-ms", filters);
}

static void add_row(struct grid *grid, const struct yakjob_job *job)
{
    grid_add(grid, "%" PRIu64, job->apid);
    grid_add(grid, "%s", job_type_name((uint8_t)job->type));
    grid_add(grid, "%s", jobs_text(job, "outcome", job_state_name((uint8_t)job->state)));
    grid_add(grid, "%d%%", (int)(jobs_number(job, "progress") * 100));
    grid_add(grid, "%s", jobs_text(job, "input_name", jobs_text(job, "input_table", "-")));
    grid_add(grid, "%s", jobs_text(job, "output_name", jobs_text(job, "output_table", "-")));
    grid_add(grid, "%s", amount_of(jobs_number(job, "records_in")).text);
    grid_add(grid, "%s", amount_of_time((int64_t)jobs_number(job, "elapsed_ms")).text);
    grid_add_date(grid, jobs_text(job, "submitted_ms", NULL));
    grid_add(grid, "%s", jobs_text(job, "mapper", "-"));
    grid_add(grid, "%s", jobs_text(job, "error", ""));
}

/* The oldest comes first. */
static void print_jobs(const struct cli *cli, const struct yakjob_job *jobs, size_t count,
                       bool are_descending)
{
    static const struct grid_column columns[] = {
        {"APID", 8},    {"TYPE", -4}, {"STATE", -12},    {"DONE", 4},    {"FROM", 5},   {"TO", 5},
        {"RECORDS", 8}, {"TIME", 8},  {"SUBMITTED", -1}, {"MAPPER", -1}, {"ERROR", -1},
    };
    struct grid grid = {.columns = columns, .count = COUNT_OF(columns)};
    for (size_t i = 0; i < count; i++) {
        const struct yakjob_job *job = &jobs[are_descending ? count - 1 - i : i];
        if (cli->option[OPT_JSON] != NULL) {
            jobs_print(cli, job);
        } else {
            add_row(&grid, job);
        }
    }
    if (cli->option[OPT_JSON] == NULL) {
        grid_print(&grid);
    }
    grid_fini(&grid);
}

static bool list_jobs(struct cli *cli, const struct yakjob_list *filters)
{
    bool searches = filters->count > 0;
    uint64_t before = 0;
    uint64_t most = cli->option[OPT_BEFORE] != NULL ? PAGE : 0;
    if (!cli_option_number(cli, OPT_BEFORE, UINT64_MAX, &before) ||
        !cli_option_number(cli, OPT_LIMIT, 1000, &most)) {
        return false;
    }
    most = searches && most == 0 ? PAGE : most;
    const struct yakjob_job *jobs;
    size_t count;
    enum yakjob_result result =
        searches ? yakjob_search_jobs(cli->client, before, (uint32_t)most, filters, &jobs, &count)
                 : yakjob_list_jobs(cli->client, before, (uint32_t)most, &jobs, &count);
    if (!cli_check(cli, result)) {
        return false;
    }
    print_jobs(cli, jobs, count, most > 0);
    if (searches && count == PAGE && cli->option[OPT_LIMIT] == NULL) {
        cli_say(cli, "these are the latest %d; see --limit and --before", PAGE);
    }
    return true;
}

static bool show_job(struct cli *cli, const struct yakjob_list *filters)
{
    if (filters->count > 0) {
        return cli_fail(cli, EXIT_USAGE, "give an APID or filters, not both");
    }
    uint64_t apid;
    struct yakjob_job job;
    if (!cli_number(cli, "the APID", cli->arguments[0], UINT64_MAX, &apid) ||
        !cli_check(cli, yakjob_get_job(cli->client, apid, &job))) {
        return false;
    }
    jobs_print(cli, &job);
    return true;
}

bool run_jobs(struct cli *cli)
{
    struct cli_list filters = {0};
    bool ok =
        add_filters(cli, &filters) && (cli->count == 0 ? list_jobs : show_job)(cli, &filters.list);
    cli_list_fini(&filters);
    return ok;
}
