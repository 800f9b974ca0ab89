/* The front page: jobs, tables and open snapshots. */
#include <inttypes.h>

#include "api/base/amount.h"
#include "api/wire/job_names.h"
#include "jobd/jobs/job_view.h"
#include "jobd/jobs/registry.h"
#include "jobd/status/html.h"
#include "jobd/status/pages.h"
#include "storage/tables/store.h"

enum {
    JOBS_A_PAGE = 25
};

static void add_table_cell(struct buffer *page, int64_t table)
{
    if (table != LEDGER_NO_TABLE) {
        buffer_printf(page, "<td class=\"n\">%" PRId64 "</td>", table);
    } else {
        buffer_append_text(page, "<td></td>");
    }
}

static void add_link_cell(struct buffer *page, uint64_t apid)
{
    buffer_printf(page, "<td class=\"n\"><a href=\"/jobs/%" PRIu64 "\">%" PRIu64 "</a></td>", apid,
                  apid);
}

static void add_job(struct buffer *page, const struct job_record *job)
{
    buffer_append_text(page, "<tr>");
    add_link_cell(page, job->apid);
    buffer_printf(page, "<td>%s</td><td>", job_type_name(job->type));
    html_state(page, job);
    buffer_append_text(page, "</td><td>");
    html_progress(page, job);
    buffer_append_text(page, "</td>");
    add_table_cell(page, job->input_table);
    add_table_cell(page, job->output_table);
    html_number_cell(page, job_record_get(job, "records_in"));
    html_duration_cell(page, job_record_get(job, "elapsed_ms"));
    buffer_append_text(page, "<td>");
    html_time(page, job->submitted_ms);
    buffer_append_text(page, "</td><td class=\"cut\">");
    html_text(page, slice_of_text(job->error != NULL ? job->error : ""));
    buffer_append_text(page, "</td></tr>\n");
}

static bool add_jobs(struct server *server, uint64_t before, struct buffer *page,
                     struct error *error)
{
    struct apid_list apids = {0};
    bool ok = before == 0 ? ledger_list_current(server->ledger, JOBS_A_PAGE, &apids, error)
                          : ledger_list(server->ledger, &JOB_FILTER_ALL, before, JOBS_A_PAGE, &apids, error);
    html_start_table(page, "Jobs",
                     "#APID|Type|State|Progress|#From|#To|#Records|#Time|Submitted|Error");
    size_t start = page->len;
    uint64_t oldest = 0;
    for (size_t i = 0; ok && i < apids.count; i++) {
        uint64_t apid = apids.items[before == 0 ? apids.count - 1 - i : i];
        oldest = i < JOBS_A_PAGE ? apid : oldest;
        struct job_view found;
        if (job_view_init(&found, server, apid, error)) {
            add_job(page, job_view_record(&found));
        } else {
            ok = error->kind != ERROR_STORAGE;
        }
        job_view_fini(&found);
    }
    html_finish_table(page, start, "There are none.");
    if (apids.count >= JOBS_A_PAGE) {
        buffer_printf(page, "<p><a href=\"/?before=%" PRIu64 "\">Older jobs</a></p>\n", oldest);
    }
    free(apids.items);
    return ok;
}

static bool add_tables(struct server *server, struct buffer *page, struct error *error)
{
    uint32_t *ids;
    size_t count;
    bool ok = store_list(server->store, &ids, &count, error);
    html_start_table(page, "Tables", "#Table|#Bytes on disk|Operator|State");
    size_t start = page->len;
    for (size_t i = 0; i < count; i++) {
        struct table_info info;
        struct error problem;
        bool known = store_describe(server->store, ids[i], &info, &problem);
        buffer_append_text(page, "<tr>");
        add_table_cell(page, ids[i]);
        buffer_printf(page, "<td class=\"n\">%s</td><td>%s</td><td class=\"wrap\">",
                      amount_of((double)info.file_size).text,
                      known ? merge_name(info.settings.op) : "");
        html_text(page, slice_of_text(!known ? problem.message : info.open ? "open" : "closed"));
        buffer_append_text(page, "</td></tr>\n");
    }
    html_finish_table(page, start, "There are none.");
    free(ids);
    return ok;
}

static void add_snapshot(void *page, uint64_t apid, uint32_t table, int64_t age_ms)
{
    buffer_append_text(page, "<tr>");
    add_table_cell(page, table);
    add_link_cell(page, apid);
    html_duration_cell(page, age_ms);
    buffer_append_text(page, "</tr>\n");
}

bool page_overview(struct server *server, uint64_t before, struct buffer *page, struct error *error)
{
    html_start(page, "Overview", before == 0);
    if (!add_jobs(server, before, page, error)) {
        return false;
    }
    buffer_append_text(page, "<div class=\"pair\">");
    bool ok = add_tables(server, page, error);
    html_start_table(page, "Open snapshots", "#Table|#Job|#Age");
    size_t start = page->len;
    registry_list_snapshots(server->jobs, add_snapshot, page);
    html_finish_table(page, start, "There are none.");
    buffer_append_text(page, "</div>\n");
    html_finish(page);
    return ok;
}
