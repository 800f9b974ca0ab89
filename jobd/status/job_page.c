/* One job: its request, phases, throughput, statistics, counters, bad records and log. */
#include <inttypes.h>
#include <stdio.h>
#include <yakjob/protocol.h>

#include "api/common/base/amount.h"
#include "api/common/base/text.h"
#include "api/common/records/key_show.h"
#include "api/common/wire/job_names.h"
#include "jobd/jobs/job_view.h"
#include "jobd/status/html.h"
#include "jobd/status/pages.h"

enum {
    PLOT_WIDTH = 1100,
    PLOT_HEIGHT = 150,
    PLOT_LEFT = 70,
    PLOT_TOP = 10
};

static void add_notice(struct buffer *page, const char *style, struct slice text)
{
    if (text.len > 0) {
        buffer_printf(page, "<pre class=\"%s\">", style);
        html_text(page, text);
        buffer_append_text(page, "</pre>\n");
    }
}

static void add_summary(struct buffer *page, const struct job_record *job)
{
    buffer_append_text(page, "<p>");
    html_state(page, job);
    buffer_append_text(page, " ");
    html_progress(page, job);
    buffer_printf(page, " &nbsp; A %s job", job_type_name(job->type));
    if (job->input_table != LEDGER_NO_TABLE) {
        buffer_append_text(page, " from table ");
        html_table_link(page, job->input_table, job_record_detail(job, "input_name"));
    }
    if (job->output_table != LEDGER_NO_TABLE) {
        buffer_append_text(page, " into table ");
        html_table_link(page, job->output_table, job_record_detail(job, "output_name"));
    }
    buffer_append_text(page, ", submitted ");
    html_time(page, job->submitted_ms);
    buffer_append_text(page, ".</p>\n");
    add_notice(page, "error", slice_of_text(job->error != NULL ? job->error : ""));
    add_notice(page, "warning", job_record_detail(job, "warnings"));
}

static void add_request(struct buffer *page, const struct job_record *job)
{
    static const char *const details[][2] = {
        {"mapper", "Mapper"},    {"mapper_sha256", "Its SHA-256"}, {"parameters", "Parameters"},
        {"options", "Options"},  {"columns", "Columns"},           {"rerun_of", "Rerun of job"},
        {"restarts", "Restarts"}};
    if (job->type != YAKJOB_JOB_MAP && job->type != YAKJOB_JOB_COPY) {
        return;
    }
    html_start_table(page, "Request", "Name|Value");
    size_t start = page->len;
    for (size_t i = 0; i < COUNT_OF(details); i++) {
        struct slice value = job_record_detail(job, details[i][0]);
        if (value.len > 0) {
            buffer_printf(page, "<tr><td>%s</td><td class=\"lines\">", details[i][1]);
            html_text(page, value);
            buffer_append_text(page, "</td></tr>\n");
        }
    }
    html_finish_table(page, start, "It has no options.");
}

/* Records a second between sample `index` and the one before. */
static double rate_at(const struct job_notes *notes, size_t index)
{
    struct job_sample from = index > 0 ? notes->samples[index - 1] : (struct job_sample){0};
    struct job_sample to = notes->samples[index];
    return (double)MAX(to.records_in - from.records_in, 0) * 1000 /
           (double)MAX(to.elapsed_ms - from.elapsed_ms, 1);
}

static void add_plot(struct buffer *page, const struct job_notes *notes)
{
    if (notes->sample_count < 2) {
        return;
    }
    double top = 1;
    for (size_t i = 0; i < notes->sample_count; i++) {
        top = MAX(top, rate_at(notes, i));
    }
    int64_t span_ms = MAX(notes->samples[notes->sample_count - 1].elapsed_ms, 1);
    int bottom = PLOT_TOP + PLOT_HEIGHT;
    buffer_printf(page,
                  "<h2>Records read a second</h2><svg viewBox=\"0 0 %d %d\" role=\"img\" "
                  "aria-label=\"Throughput over time\">"
                  "<path fill=\"#2b78d044\" stroke=\"#2b78d0\" d=\"M%d %d",
                  PLOT_WIDTH, bottom + 20, PLOT_LEFT, bottom);
    for (size_t i = 0; i < notes->sample_count; i++) {
        double x =
            (double)notes->samples[i].elapsed_ms / (double)span_ms * (PLOT_WIDTH - PLOT_LEFT);
        buffer_printf(page, "V%.1fH%.1f", bottom - rate_at(notes, i) / top * PLOT_HEIGHT,
                      PLOT_LEFT + x);
    }
    buffer_printf(page,
                  "V%dZ\"/><g text-anchor=\"end\"><text x=\"%d\" y=\"%d\">%s</text><text x=\"%d\" "
                  "y=\"%d\">0</text>"
                  "<text x=\"%d\" y=\"%d\">%s</text></g></svg>\n",
                  bottom, PLOT_LEFT - 8, PLOT_TOP + 8, amount_of(top).text, PLOT_LEFT - 8, bottom,
                  PLOT_WIDTH, bottom + 16, amount_of_time(span_ms).text);
}

static void add_phases(struct buffer *page, const struct job_record *job)
{
    static const char *const phases[] = {"compile", "queued", "map",    "reduce",
                                         "write",   "commit", "elapsed"};
    int64_t total = MAX(job_record_get(job, "elapsed_ms"), 1);
    html_start_table(page, "Phases", "Phase|#Time|Share");
    size_t start = page->len;
    for (size_t i = 0; i < COUNT_OF(phases); i++) {
        char name[16];
        snprintf(name, sizeof name, "%s_ms", phases[i]);
        int64_t milliseconds = job_record_get(job, name);
        if (milliseconds > 0) {
            buffer_printf(page, "<tr><td>%s</td>", phases[i]);
            html_duration_cell(page, milliseconds);
            buffer_printf(page,
                          "<td><progress value=\"%" PRId64 "\" max=\"%" PRId64
                          "\"></progress></td></tr>\n",
                          milliseconds, total);
        }
    }
    html_finish_table(page, start, "It has only just begun.");
}

static void add_numbers(struct buffer *page, const struct job_record *job, bool counters)
{
    struct slice prefix = slice_of_text("counter.");
    html_start_table(page, counters ? "Counters" : "Statistics", "Name|#Value");
    size_t start = page->len;
    for (size_t i = 0; i < job->statistic_count; i++) {
        struct slice name = slice_of_text(job->statistics[i].name);
        if (slice_starts_with(name, prefix) == counters &&
            (counters || !text_has_ending(name, "_ms"))) {
            buffer_append_text(page, "<tr><td class=\"wrap\">");
            html_text(page, slice_after(name, counters ? prefix.len : 0));
            buffer_append_text(page, "</td>");
            html_number_cell(page, job->statistics[i].value);
            buffer_append_text(page, "</tr>\n");
        }
    }
    html_finish_table(page, start, "There are none.");
}

static void add_bad_records(struct buffer *page, const struct job_record *job,
                            const struct slice_list *bad)
{
    struct schema columns = {0};
    struct error ignored;
    bool has_columns =
        schema_parse(&columns, job_record_detail(job, "bad_record_keys"), &ignored) &&
        !schema_is_blank(&columns);
    html_start_table(page, "Bad records", "Key|Cause");
    for (size_t i = 0; i + 1 < bad->count; i += 2) {
        buffer_append_text(page, "<tr><td class=\"wrap\">");
        if (has_columns) {
            html_text(page, slice_of_text(key_show_alone(&columns, bad->items[i]).text));
        } else {
            html_key(page, bad->items[i]);
        }
        buffer_append_text(page, "</td><td class=\"wrap\">");
        html_text(page, bad->items[i + 1]);
        buffer_append_text(page, "</td></tr>\n");
    }
    html_finish_table(page, 0, "");
    schema_fini(&columns);
}

static void add_notes(struct buffer *page, const struct job_record *job,
                      const struct job_notes *notes)
{
    if (notes->bad_records.count > 0) {
        add_bad_records(page, job, &notes->bad_records);
    }
    if (notes->log.len > 0) {
        buffer_append_text(page, "<h2>Log</h2><pre>");
        html_text(page, buffer_slice(&notes->log));
        buffer_append_text(page, "</pre>\n");
    }
}

static void add_all(struct buffer *page, const struct job_record *job,
                    const struct job_notes *notes)
{
    char title[32];
    snprintf(title, sizeof title, "Job %" PRIu64, job->apid);
    html_start(page, title, job->state != YAKJOB_STATE_TERMINATED);
    add_summary(page, job);
    add_request(page, job);
    add_plot(page, notes);
    buffer_append_text(page, "<div class=\"pair\"><div>");
    add_phases(page, job);
    add_numbers(page, job, true);
    buffer_append_text(page, "</div>");
    add_numbers(page, job, false);
    buffer_append_text(page, "</div>\n");
    add_notes(page, job, notes);
    html_finish(page);
}

bool page_job(struct server *server, uint64_t apid, struct buffer *page, bool *found,
              struct error *error)
{
    struct job_view view;
    struct job_notes notes = {0};
    *found = job_view_init(&view, server, apid, error) && job_view_notes(&view, &notes, error);
    if (*found) {
        add_all(page, job_view_record(&view), &notes);
    }
    job_notes_fini(&notes);
    job_view_fini(&view);
    return *found || error->kind != ERROR_STORAGE;
}
