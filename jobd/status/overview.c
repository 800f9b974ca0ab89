/* The front page: jobs, tables and open snapshots. */
#include <inttypes.h>

#include "api/common/base/amount.h"
#include "api/common/records/schema.h"
#include "api/common/wire/job_names.h"
#include "jobd/jobs/registry.h"
#include "jobd/status/html.h"
#include "jobd/status/pages.h"
#include "storage/interface/name.h"

/* The page reloads itself, and would count a table that is being written each time. */
#define MAX_COUNTED_BYTES (16 * MIB)

static void add_rows(struct buffer *page, const struct table_content *content)
{
    if (content->how_counted == ROWS_COUNTED) {
        html_number_cell(page, (int64_t)content->rows);
    } else if (content->how_counted == ROWS_ESTIMATED) {
        buffer_printf(page, "<td class=\"n\">about %s</td>", amount_of((double)content->rows).text);
    } else {
        buffer_append_text(page, "<td></td>");
    }
}

static void add_columns(struct buffer *page, struct slice text)
{
    struct schema columns = {0};
    struct error ignored;
    schema_parse(&columns, text, &ignored);
    buffer_append_text(page, "<td class=\"wrap\">");
    html_text(page, slice_of_text(schema_show_names(&columns).text));
    buffer_append_text(page, "</td>");
    schema_fini(&columns);
}

static void add_last_job(struct buffer *page, const struct job_record *job)
{
    buffer_append_text(page, "<td>");
    if (job->apid != 0) {
        buffer_printf(page, "<a href=\"/jobs/%" PRIu64 "\">%s %" PRIu64 "</a> ", job->apid,
                      job_type_name(job->type), job->apid);
        html_text(page, job_record_detail(job, "mapper"));
    }
    buffer_append_text(page, "</td>");
}

static void add_table(struct server *server, uint32_t id, struct buffer *page)
{
    struct description table;
    struct error problem;
    bool known = description_init(&table, &server->catalog, id, MAX_COUNTED_BYTES,
                                  &server->stopping, &problem);
    const struct table_info *info = &table.info;
    buffer_append_text(page, "<tr><td>");
    html_table_link(page, id, slice_of_text(table.name));
    buffer_append_text(page, "</td>");
    add_rows(page, &table.content);
    buffer_printf(page, "<td class=\"n\">%s</td><td>%s</td>",
                  amount_of((double)info->file_size).text,
                  known ? merge_name(info->settings.op) : "");
    add_columns(page, buffer_slice(&table.content.columns));
    buffer_append_text(page, "<td>");
    if (info->exists) {
        html_time(page, info->changed_ns / 1000000);
    }
    buffer_append_text(page, "</td>");
    add_last_job(page, &table.last_job);
    buffer_printf(page, "<td%s>", known ? "" : " class=\"wrap\"");
    html_text(page, slice_of_text(!known ? problem.message : info->open ? "open" : "closed"));
    buffer_append_text(page, "</td></tr>\n");
    description_fini(&table);
}

static bool add_tables(struct server *server, struct buffer *page, struct error *error)
{
    struct buffer ids = {0};
    bool ok = names_list_tables(&server->catalog, &ids, error);
    html_start_table(page, "Tables",
                     "Table|#Rows|#Bytes on disk|Operator|Columns|Changed|Last job|State");
    size_t start = page->len;
    for (size_t at = 0; at < ids.len; at += sizeof(uint32_t)) {
        add_table(server, load_u32(ids.data + at), page);
    }
    html_finish_table(page, start, "There are none.");
    buffer_fini(&ids);
    return ok;
}

struct open_snapshot {
    uint64_t apid;
    uint32_t table;
    int64_t age_ms;
};

/* It is called with a job's lock held, so the table's name is looked up later. */
static void note_snapshot(void *snapshots, uint64_t apid, uint32_t table, int64_t age_ms)
{
    struct open_snapshot snapshot = {apid, table, age_ms};
    buffer_append(snapshots, slice_of(&snapshot, sizeof snapshot));
}

static void add_snapshots(struct server *server, struct buffer *page)
{
    struct buffer snapshots = {0};
    registry_list_snapshots(server->jobs, note_snapshot, &snapshots);
    html_start_table(page, "Open snapshots", "Table|#Job|#Age");
    size_t start = page->len;
    for (size_t at = 0; at < snapshots.len; at += sizeof(struct open_snapshot)) {
        const struct open_snapshot *snapshot = (const void *)(snapshots.data + at);
        buffer_append_text(page, "<tr><td>");
        html_table_link(page, snapshot->table,
                        slice_of_text(names_label(&server->catalog, snapshot->table).text));
        buffer_append_text(page, "</td>");
        html_job_cell(page, snapshot->apid);
        html_duration_cell(page, snapshot->age_ms);
        buffer_append_text(page, "</tr>\n");
    }
    html_finish_table(page, start, "There are none.");
    buffer_fini(&snapshots);
}

bool page_overview(struct server *server, const struct job_query *query, struct buffer *page,
                   struct error *error)
{
    html_start(page, "Overview", query->before == 0);
    if (!job_list_add(server, query, page, error) || !add_tables(server, page, error)) {
        return false;
    }
    add_snapshots(server, page);
    html_finish(page);
    return true;
}
