/* Commands that start copies and reruns, and follow and cancel jobs. */
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"
#include "api/cli/common/progress.h"
#include "api/cli/common/view.h"
#include "api/common/base/clock.h"
#include "api/common/base/text.h"
#include "api/common/records/json_text.h"
#include "api/common/records/key_show.h"
#include "api/common/wire/job_names.h"

enum {
    POLL_MS = 100,
    MOST_RESTARTS = 10,
    BAD_RECORDS_SHOWN = 10
};

void jobs_add_options(const struct cli *cli, const char *prefix, struct cli_list *options)
{
    static const struct {
        enum option_id given;
        const char *name;
        const char *value;
    } switches[] = {
        {OPT_REPLACE, "mode", "replace"},
        {OPT_APPEND, "mode", "merge"},
        {OPT_KEEP_NEWER, "keep-newer", "true"},
        {OPT_RESTART, "restart", "true"},
    };
    for (size_t i = 0; i < COUNT_OF(switches); i++) {
        if (cli->option[switches[i].given] != NULL) {
            char *name = memory_format("%s%s", prefix, switches[i].name);
            cli_list_add_option(options, name, switches[i].value);
            free(name);
        }
    }
}

const char *jobs_text(const struct yakjob_job *job, const char *name, const char *otherwise)
{
    const char *text = yakjob_list_find(&job->statistics, name);
    return text != NULL ? text : otherwise;
}

double jobs_number(const struct yakjob_job *job, const char *name)
{
    return strtod(jobs_text(job, name, "0"), NULL);
}

static bool jobs_has_result(const struct yakjob_job *job)
{
    return jobs_text(job, "output", NULL) != NULL;
}

void jobs_print(const struct cli *cli, const struct yakjob_job *job)
{
    char apid[24];
    snprintf(apid, sizeof apid, "%" PRIu64, job->apid);
    struct cli_list fields = {0};
    cli_list_add_option(&fields, "apid", apid);
    cli_list_add_option(&fields, "type", job_type_name((uint8_t)job->type));
    cli_list_add_option(&fields, "state", job_state_name((uint8_t)job->state));
    cli_list_add_all(&fields, &job->statistics);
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
static enum yakjob_result poll_job(struct cli *cli, uint64_t apid, struct yakjob_job *job)
{
    enum yakjob_result result = yakjob_wait(cli->client, apid, POLL_MS, job);
    bool is_live = result == YAKJOB_OK && job->state != YAKJOB_STATE_TERMINATED;
    return is_live ? yakjob_get_job(cli->client, apid, job) : result;
}

static bool would_restart(const struct yakjob_job *job)
{
    bool restarts = false;
    for (struct slice lines = slice_of_text(jobs_text(job, "options", "")); lines.len > 0;) {
        struct slice line = slice_cut(&lines, '\n');
        restarts |= slice_is(line, "restart=true") || slice_is(line, "yak.restart=true");
    }
    return restarts && jobs_number(job, "restarts") < MOST_RESTARTS;
}

static bool is_server_gone(enum yakjob_result result, const struct yakjob_job *job)
{
    return result == YAKJOB_UNREACHABLE || result == YAKJOB_UNCERTAIN ||
           (result == YAKJOB_OK && strcmp(jobs_text(job, "outcome", ""), "interrupted") == 0);
}

/* For a job that restarts, it waits as long for the server to come back as for an answer. */
static enum yakjob_result await_end(struct cli *cli, uint64_t apid, struct progress *bar,
                                    struct yakjob_job *job)
{
    bool restarts = cli->option[OPT_RESTART] != NULL;
    int64_t gone_since_ms = 0;
    int tenths_told = 0;
    for (;;) {
        enum yakjob_result result = poll_job(cli, apid, job);
        if (result == YAKJOB_OK && job->state != YAKJOB_STATE_TERMINATED) {
            restarts = would_restart(job);
            gone_since_ms = 0;
            report(cli, bar, job, &tenths_told);
            continue;
        }
        if (!restarts || !is_server_gone(result, job)) {
            return result;
        }
        if (gone_since_ms == 0) {
            gone_since_ms = clock_now_ms();
            tenths_told = 0;
            cli_say(cli, "job %" PRIu64 " will start again with its server; waiting", apid);
        } else if (clock_now_ms() - gone_since_ms >= cli->timeout_ms) {
            return result;
        }
        usleep(1000 * POLL_MS);
    }
}

bool jobs_follow(struct cli *cli, uint64_t apid, const char *label, struct yakjob_job *job)
{
    struct progress bar = progress_start(cli, label);
    enum yakjob_result result = await_end(cli, apid, &bar, job);
    progress_clear();
    if (result == YAKJOB_INTERRUPTED && cli->command->run != run_wait) {
        return cancel_and_finish(cli, apid, job);
    }
    return cli_check(cli, result) && cli_check(cli, yakjob_finish(cli->client, apid, job));
}

/* Into a zeroed schema: what explains the keys of the job's bad records. */
static bool read_key_columns(struct cli *cli, uint64_t apid, struct schema *columns)
{
    struct yakjob_job job;
    if (!cli_check(cli, yakjob_get_job(cli->client, apid, &job))) {
        return false;
    }
    struct error error;
    return schema_parse(columns, slice_of_text(jobs_text(&job, "bad_record_keys", "")), &error) ||
           cli_fail(cli, EXIT_FAILED, "%s", error.message);
}

static bool print_notes(struct cli *cli, uint64_t apid, FILE *out, size_t most_bad_records)
{
    const char *log;
    if (!cli_check(cli, yakjob_job_log(cli->client, apid, &log))) {
        return false;
    }
    fprintf(out, "%s%s", log, log[0] == '\0' || strchr(log, '\0')[-1] == '\n' ? "" : "\n");
    struct schema columns = {0};
    struct yakjob_list bad;
    bool ok = read_key_columns(cli, apid, &columns) &&
              cli_check(cli, yakjob_bad_records(cli->client, apid, &bad));
    for (size_t i = 0; ok && i < MIN(bad.count / 2, most_bad_records); i++) {
        fprintf(out, "bad record %s: %s\n",
                key_show_alone(&columns, cli_slice(bad.items[2 * i])).text,
                text_show_line(cli_slice(bad.items[2 * i + 1])).text);
    }
    schema_fini(&columns);
    return ok;
}

static void summarise(const struct cli *cli, const struct yakjob_job *job)
{
    cli_say(cli, "job %" PRIu64 " succeeded in %s: %s records in, %s out", job->apid,
            amount_of_time((int64_t)jobs_number(job, "elapsed_ms")).text,
            jobs_text(job, "records_in", "0"), jobs_text(job, "records_out", "0"));
    for (size_t i = 0; i + 1 < job->statistics.count; i += 2) {
        const char *name = job->statistics.items[i].data;
        const char *value = job->statistics.items[i + 1].data;
        if (strncmp(name, "counter.", 8) == 0) {
            cli_say(cli, "  %s: %s", name + 8, value);
        } else if (strcmp(name, "bad_records") == 0 && strcmp(value, "0") != 0) {
            cli_say(cli, "  bad records skipped: %s", value);
        } else if (strcmp(name, "kept_newer") == 0 && strcmp(value, "0") != 0) {
            cli_say(cli, "  keys kept, as others wrote them during the job: %s", value);
        } else if (strcmp(name, "failed_conversions") == 0 && strcmp(value, "0") != 0) {
            cli_say(cli, "  texts that yak_to_i64, yak_to_f64 or yak_to_time could not read: %s",
                    value);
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
    bool prints_result = jobs_has_result(&job) && cli->command->run != run_wait;
    if (cli->option[OPT_JSON] != NULL && !prints_result) {
        jobs_print(cli, &job);
    } else if (ok) {
        summarise(cli, &job);
    }
    bool has_notes = job.type == YAKJOB_JOB_MAP && (!ok || cli->option[OPT_QUIET] == NULL);
    return (!has_notes || print_notes(cli, apid, stderr, ok ? BAD_RECORDS_SHOWN : 0)) && ok;
}

static bool copy_and_clear(struct cli *cli, uint32_t source, const struct given_table *target,
                           const struct yakjob_range *range)
{
    struct yakjob_bytes frames[] = {{&source, sizeof source},
                                    {&target->number, sizeof target->number},
                                    {&range->limit, range->limit != 0 ? sizeof range->limit : 0},
                                    range->start,
                                    range->end};
    const uint8_t flags[] = {YAKJOB_WRITE_FULLSYNC, YAKJOB_COPY_DELETE_FIRST};
    struct yakjob_list response;
    return cli_check(cli,
                     yakjob_request(cli->client, YAKJOB_COPY_RANGE, (struct yakjob_bytes){flags, 2},
                                    &(struct yakjob_list){frames, COUNT_OF(frames)}, &response));
}

static bool copy_as_job(struct cli *cli, uint32_t source, const struct given_table *target,
                        const struct yakjob_range *range)
{
    struct cli_list options = {0};
    jobs_add_options(cli, "", &options);
    cli_list_add_option(&options, "target-name", table_given_name(target));
    uint64_t apid;
    bool ok = cli_defer_interrupt(cli) &&
              cli_check_deferred(cli, yakjob_start_copy_with(cli->client, source, target->number,
                                                             range, &options.list, &apid)) &&
              jobs_conclude(cli, apid);
    cli_list_fini(&options);
    return ok;
}

bool run_copy(struct cli *cli)
{
    bool clears = cli->option[OPT_CLEAR] != NULL;
    static const enum option_id for_jobs[] = {OPT_REPLACE, OPT_APPEND, OPT_KEEP_NEWER, OPT_DETACH,
                                              OPT_RESTART};
    for (size_t i = 0; clears && i < COUNT_OF(for_jobs); i++) {
        if (cli->option[for_jobs[i]] != NULL) {
            return cli_fail(cli, EXIT_USAGE, "give --clear, which starts no job, or --%s, not both",
                            cli_options[for_jobs[i]].name);
        }
    }
    struct given_table source;
    struct given_table target;
    struct yakjob_range range;
    if (!view_table(cli, &source, &range) || !table_reserve(cli, cli->arguments[1], &target) ||
        !(clears ? copy_and_clear : copy_as_job)(cli, source.number, &target, &range)) {
        return false;
    }
    table_announce(cli, &target);
    return true;
}

static bool parse_apid(struct cli *cli, const char *text, uint64_t *apid)
{
    return cli_number(cli, "the APID", text, UINT64_MAX, apid);
}

bool run_rerun(struct cli *cli)
{
    uint64_t earlier;
    struct yakjob_job job;
    if (!parse_apid(cli, cli->arguments[0], &earlier) ||
        !cli_check(cli, yakjob_get_job(cli->client, earlier, &job))) {
        return false;
    }
    bool has_result = jobs_has_result(&job);
    struct cli_list options = {0};
    jobs_add_options(cli, "", &options);
    cli_list_add_option(&options, "attached", has_result ? "true" : NULL);
    struct destination destination;
    uint64_t apid;
    bool ok = run_check_output(cli, has_result) && destination_of_result(cli, &destination) &&
              cli_defer_interrupt(cli) &&
              cli_check_deferred(cli, yakjob_rerun(cli->client, earlier, &options.list, &apid)) &&
              jobs_conclude(cli, apid) && (!has_result || dump_result(cli, apid, &destination));
    cli_list_fini(&options);
    return ok;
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
    json_write_string(&out, slice_of_text(log));
    buffer_append_text(&out, ",\"bad_records\":[");
    struct schema columns = {0};
    struct yakjob_list bad;
    bool ok = read_key_columns(cli, apid, &columns) &&
              cli_check(cli, yakjob_bad_records(cli->client, apid, &bad));
    for (size_t i = 0; ok && i + 1 < bad.count; i += 2) {
        buffer_append_text(&out, i > 0 ? ",{" : "{");
        export_json_member(&cli->exporter, "key", BYTE_FORM_TEXT, cli_slice(bad.items[i]), &out);
        buffer_append_byte(&out, ',');
        export_json_member(&cli->exporter, "cause", BYTE_FORM_TEXT, cli_slice(bad.items[i + 1]),
                           &out);
        if (!schema_is_blank(&columns)) {
            buffer_append_text(&out, ",\"record\":");
            json_write_string(&out,
                              slice_of_text(key_show(&columns, cli_slice(bad.items[i])).text));
        }
        buffer_append_byte(&out, '}');
    }
    schema_fini(&columns);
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
