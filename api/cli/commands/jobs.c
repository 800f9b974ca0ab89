/* Commands that follow, list and cancel jobs. */
#include <inttypes.h>
#include <stdio.h>

#include "api/base/clock.h"
#include "api/base/text.h"
#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"
#include "api/cli/common/progress.h"
#include "api/wire/job_names.h"

enum {
    POLL_MS = 100,
    PAGE = 50,
    BAD_RECORDS_SHOWN = 10
};

static const char *text_of(const struct yakjob_job *job, const char *name, const char *otherwise)
{
    const char *text = yakjob_list_find(&job->statistics, name);
    return text != NULL ? text : otherwise;
}

double jobs_number(const struct yakjob_job *job, const char *name)
{
    return strtod(text_of(job, name, "0"), NULL);
}

void jobs_print(const struct cli *cli, const struct yakjob_job *job)
{
    char apid[24];
    snprintf(apid, sizeof apid, "%" PRIu64, job->apid);
    struct cli_list fields = {0};
    cli_list_add_option(&fields, "apid", apid);
    cli_list_add_option(&fields, "type", job_type_name((uint8_t)job->type));
    cli_list_add_option(&fields, "state", job_state_name((uint8_t)job->state));
    for (size_t i = 0; i < job->statistics.count; i++) {
        cli_list_add(&fields, cli_slice(job->statistics.items[i]));
    }
    print_fields(cli, &fields.list);
    cli_list_fini(&fields);
}

/* A job that is committing is past cancelling, and is seen to its end like any other. */
static bool cancel_and_finish(struct cli *cli, uint64_t apid, struct yakjob_job *job)
{
    cli_interrupted = 0;
    yakjob_cancel(cli->client, apid);
    bool succeeded = cli_check(cli, yakjob_finish(cli->client, apid, job));
    cli->status = succeeded ? 0 : EXIT_INTERRUPTED;
    return succeeded;
}

/* Off a terminal there is no bar, but a log still wants to see a long job move. */
static void report(const struct cli *cli, struct progress *bar, const struct yakjob_job *job,
                   int *tenths_told)
{
    double done = jobs_number(job, "progress");
    double records = jobs_number(job, "records_in");
    if (bar->enabled) {
        bar->start_ms = clock_now_ms() - (int64_t)jobs_number(job, "elapsed_ms");
        progress_draw(bar, done, (uint64_t)records);
    } else if ((int)(done * 10) > *tenths_told) {
        *tenths_told = (int)(done * 10);
        cli_say(cli, "job %" PRIu64 ": %d%%, %s records", job->apid, (int)(done * 100),
                amount_of(records).text);
    }
}

/* It waits with 0x4A, which answers the moment the job ends, and reads the progress with 0x48. */
bool jobs_follow(struct cli *cli, uint64_t apid, const char *label, struct yakjob_job *job)
{
    struct progress bar = progress_start(cli, label);
    int tenths_told = 0;
    enum yakjob_result result;
    while ((result = yakjob_wait(cli->client, apid, POLL_MS, job)) == YAKJOB_OK &&
           job->state != YAKJOB_STATE_TERMINATED &&
           (result = yakjob_get_job(cli->client, apid, job)) == YAKJOB_OK) {
        report(cli, &bar, job, &tenths_told);
    }
    progress_clear();
    if (result == YAKJOB_INTERRUPTED && cli->command->run != run_wait) {
        return cancel_and_finish(cli, apid, job);
    }
    return cli_check(cli, result) && cli_check(cli, yakjob_finish(cli->client, apid, job));
}

static bool print_notes(struct cli *cli, uint64_t apid, FILE *out, size_t most_bad_records)
{
    const char *log;
    if (!cli_check(cli, yakjob_job_log(cli->client, apid, &log))) {
        return false;
    }
    fprintf(out, "%s%s", log, log[0] == '\0' || strchr(log, '\0')[-1] == '\n' ? "" : "\n");
    struct yakjob_list bad;
    if (!cli_check(cli, yakjob_bad_records(cli->client, apid, &bad))) {
        return false;
    }
    for (size_t i = 0; i < MIN(bad.count / 2, most_bad_records); i++) {
        fprintf(out, "bad record \"%s\": %s\n", text_show(cli_slice(bad.items[2 * i])).text,
                text_show_line(cli_slice(bad.items[2 * i + 1])).text);
    }
    return true;
}

static void summarise(const struct cli *cli, const struct yakjob_job *job)
{
    cli_say(cli, "job %" PRIu64 " succeeded in %s: %s records in, %s out", job->apid,
            amount_of_time((int64_t)jobs_number(job, "elapsed_ms")).text,
            text_of(job, "records_in", "0"), text_of(job, "records_out", "0"));
    for (size_t i = 0; i + 1 < job->statistics.count; i += 2) {
        const char *name = job->statistics.items[i].data;
        const char *value = job->statistics.items[i + 1].data;
        if (strncmp(name, "counter.", 8) == 0) {
            cli_say(cli, "  %s: %s", name + 8, value);
        } else if (strcmp(name, "bad_records") == 0 && strcmp(value, "0") != 0) {
            cli_say(cli, "  bad records skipped: %s", value);
        }
    }
}

bool jobs_conclude(struct cli *cli, uint64_t apid)
{
    if (cli->option[OPT_DETACH] != NULL) {
        print_result(cli, "apid", "%" PRIu64, apid);
        return true;
    }
    struct yakjob_job job;
    bool ok = jobs_follow(cli, apid, "running", &job);
    if (job.state != YAKJOB_STATE_TERMINATED) {
        return false;
    }
    if (cli->option[OPT_JSON] != NULL && cli->option[OPT_INPUT] == NULL) {
        jobs_print(cli, &job);
    } else if (ok) {
        summarise(cli, &job);
    }
    bool has_notes = job.type == YAKJOB_JOB_MAP && (!ok || cli->option[OPT_QUIET] == NULL);
    return (!has_notes || print_notes(cli, apid, stderr, ok ? BAD_RECORDS_SHOWN : 0)) && ok;
}

static bool copy_and_clear(struct cli *cli, uint32_t source, uint32_t target,
                           const struct yakjob_range *range)
{
    struct yakjob_bytes frames[] = {{&source, 4},
                                    {&target, 4},
                                    {&range->limit, range->limit != 0 ? 8 : 0},
                                    range->start,
                                    range->end};
    const uint8_t flags[] = {0, YAKJOB_COPY_DELETE_FIRST};
    struct yakjob_list response;
    return cli_check(cli,
                     yakjob_request(cli->client, YAKJOB_COPY_RANGE, (struct yakjob_bytes){flags, 2},
                                    &(struct yakjob_list){frames, COUNT_OF(frames)}, &response));
}

bool run_copy(struct cli *cli)
{
    uint32_t source;
    uint32_t target;
    struct yakjob_range range;
    if (!cli_table_and_range(cli, &source, &range) || !cli_table(cli, cli->arguments[1], &target) ||
        !cli_table_exists(cli, source)) {
        return false;
    }
    if (cli->option[OPT_CLEAR] != NULL) {
        return cli->option[OPT_DETACH] == NULL
                   ? copy_and_clear(cli, source, target, &range)
                   : cli_fail(cli, EXIT_USAGE,
                              "a copy with --clear is not a job, and cannot be detached");
    }
    uint64_t apid;
    return cli_defer_interrupt(cli) &&
           cli_check_deferred(cli, yakjob_start_copy(cli->client, source, target, &range, &apid)) &&
           jobs_conclude(cli, apid);
}

static bool parse_apid(struct cli *cli, const char *text, uint64_t *apid)
{
    return cli_number(cli, "the APID", text, UINT64_MAX, apid);
}

static void print_row(const struct yakjob_job *job)
{
    printf("%8" PRIu64 "  %-4s  %-12s  %3d%%  %5s  %5s  %8s  %8s  %s\n", job->apid,
           job_type_name((uint8_t)job->type),
           text_of(job, "outcome", job_state_name((uint8_t)job->state)),
           (int)(jobs_number(job, "progress") * 100), text_of(job, "input_table", "-"),
           text_of(job, "output_table", "-"), amount_of(jobs_number(job, "records_in")).text,
           amount_of_time((int64_t)jobs_number(job, "elapsed_ms")).text,
           text_show_line(slice_of_text(text_of(job, "error", ""))).text);
}

static bool list_jobs(struct cli *cli)
{
    uint64_t before = 0;
    uint64_t most = cli->option[OPT_BEFORE] != NULL ? PAGE : 0;
    const struct yakjob_job *jobs;
    size_t count;
    if (!cli_option_number(cli, OPT_BEFORE, UINT64_MAX, &before) ||
        !cli_option_number(cli, OPT_LIMIT, 1000, &most) ||
        !cli_check(cli, yakjob_list_jobs(cli->client, before, (uint32_t)most, &jobs, &count))) {
        return false;
    }
    if (cli->option[OPT_JSON] == NULL) {
        puts("    APID  TYPE  STATE         DONE   FROM     TO   RECORDS      TIME  ERROR");
    }
    for (size_t i = 0; i < count; i++) {
        const struct yakjob_job *job = &jobs[most > 0 ? count - 1 - i : i];
        if (cli->option[OPT_JSON] != NULL) {
            jobs_print(cli, job);
        } else {
            print_row(job);
        }
    }
    return true;
}

bool run_jobs(struct cli *cli)
{
    if (cli->count == 0) {
        return list_jobs(cli);
    }
    uint64_t apid;
    struct yakjob_job job;
    if (!parse_apid(cli, cli->arguments[0], &apid) ||
        !cli_check(cli, yakjob_get_job(cli->client, apid, &job))) {
        return false;
    }
    jobs_print(cli, &job);
    return true;
}

bool run_wait(struct cli *cli)
{
    uint64_t apid;
    return parse_apid(cli, cli->arguments[0], &apid) && jobs_conclude(cli, apid);
}

static bool print_notes_as_json(struct cli *cli, uint64_t apid)
{
    const char *log;
    if (!cli_check(cli, yakjob_job_log(cli->client, apid, &log))) {
        return false;
    }
    struct buffer out = {0};
    buffer_append_text(&out, "{\"log\":");
    export_json_string(&out, slice_of_text(log));
    buffer_append_text(&out, ",\"bad_records\":[");
    struct yakjob_list bad;
    bool ok = cli_check(cli, yakjob_bad_records(cli->client, apid, &bad));
    for (size_t i = 0; i + 1 < bad.count; i += 2) {
        buffer_append_text(&out, i > 0 ? ",{" : "{");
        export_json_member(&cli->exporter, "key", CELL_TEXT, cli_slice(bad.items[i]), &out);
        buffer_append_byte(&out, ',');
        export_json_member(&cli->exporter, "cause", CELL_TEXT, cli_slice(bad.items[i + 1]), &out);
        buffer_append_byte(&out, '}');
    }
    buffer_append_text(&out, "]}\n");
    out.len = ok ? out.len : 0;
    print_buffer(&out);
    return ok;
}

bool run_log(struct cli *cli)
{
    uint64_t apid;
    return parse_apid(cli, cli->arguments[0], &apid) &&
           (cli->option[OPT_JSON] != NULL ? print_notes_as_json(cli, apid)
                                          : print_notes(cli, apid, stdout, SIZE_MAX));
}

bool run_cancel(struct cli *cli)
{
    bool ok = true;
    for (size_t i = 0; i < cli->count; i++) {
        uint64_t apid;
        ok &= parse_apid(cli, cli->arguments[i], &apid) &&
              cli_check(cli, yakjob_cancel(cli->client, apid));
    }
    return ok;
}
