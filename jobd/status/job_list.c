#include "jobd/status/job_list.h"

#include <inttypes.h>
#include <time.h>

#include "api/common/base/text.h"
#include "api/common/wire/job_names.h"
#include "jobd/jobs/job_view.h"
#include "jobd/status/html.h"
#include "storage/interface/name.h"

enum {
    JOBS_A_PAGE = 25
};

const char *const job_query_names[QUERY_FIELDS] = {"type",  "outcome", "table", "mapper",
                                                   "since", "until",   "before"};

static bool parse_date(const struct job_query *query, enum job_query_field field, int64_t *ms,
                       struct error *error)
{
    if (query->fields[field].len == 0) {
        return true;
    }
    char *text = memory_copy(query->fields[field]);
    struct tm date = {0};
    const char *end = strptime(text, "%F", &date);
    bool ok = end != NULL && *end == '\0';
    free(text);
    *ms = timegm(&date) * 1000;
    return ok || fail(error, "%s must be a date such as 2026-01-31", job_query_names[field]);
}

static bool parse_table(struct job_query *query, struct catalog *catalog, struct error *error)
{
    struct slice text = query->fields[QUERY_TABLE];
    uint64_t number;
    uint32_t id = 0;
    if (text.len == 0) {
        return true;
    }
    bool is_number = text_parse_u64(text, UINT32_MAX, &number);
    bool ok = is_number || names_find(catalog, text, &id, error);
    query->filter.table = is_number ? (int64_t)number : id;
    return ok;
}

bool job_query_parse(struct job_query *query, struct catalog *catalog, struct error *error)
{
    struct job_filter *filter = &query->filter;
    *filter = JOB_FILTER_ALL;
    filter->types = query->fields[QUERY_TYPE];
    filter->outcome = query->fields[QUERY_OUTCOME];
    filter->mapper = query->fields[QUERY_MAPPER];
    struct slice before = query->fields[QUERY_BEFORE];
    bool ok = parse_table(query, catalog, error) &&
              (before.len == 0 || text_parse_u64(before, UINT64_MAX, &query->before) ||
               fail(error, "before must be a number")) &&
              parse_date(query, QUERY_SINCE, &filter->since_ms, error) &&
              parse_date(query, QUERY_UNTIL, &filter->until_ms, error);
    query->is_empty = query->before == 0;
    for (int i = 0; i < QUERY_BEFORE; i++) {
        query->is_empty &= query->fields[i].len == 0;
    }
    return ok && job_filter_check(filter, error);
}

/* Opens a link to the first page of the same query, but for one field. */
static void start_link(struct buffer *page, const struct job_query *query,
                       enum job_query_field changed, struct slice value)
{
    const char *separator = "?";
    buffer_append_text(page, "<a href=\"/");
    for (enum job_query_field i = 0; i < QUERY_FIELDS; i++) {
        struct slice field = i == changed ? value : query->fields[i];
        if (field.len > 0 && (i != QUERY_BEFORE || i == changed)) {
            buffer_printf(page, "%s%s=", separator, job_query_names[i]);
            html_query_value(page, field);
            separator = "&amp;";
        }
    }
    buffer_append_text(page, "\">");
}

static void add_choice(struct buffer *page, const struct job_query *query,
                       enum job_query_field field, const char *value, const char *label)
{
    if (slice_is(query->fields[field], value)) {
        buffer_printf(page, " <b>%s</b>", label);
    } else {
        buffer_append_text(page, " ");
        start_link(page, query, field, slice_of_text(value));
        buffer_printf(page, "%s</a>", label);
    }
}

static void add_choices(struct buffer *page, const struct job_query *query)
{
    static const char *const types[] = {"map", "copy", "load", "alter", "pull", "push"};
    static const char *const outcomes[] = {"live", "succeeded", "failed", "interrupted"};
    buffer_append_text(page, "<p>Type:");
    add_choice(page, query, QUERY_TYPE, "", "all");
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        add_choice(page, query, QUERY_TYPE, types[i], types[i]);
    }
    buffer_append_text(page, " &nbsp; Outcome:");
    add_choice(page, query, QUERY_OUTCOME, "", "all");
    for (size_t i = 0; i < COUNT_OF(outcomes); i++) {
        add_choice(page, query, QUERY_OUTCOME, outcomes[i], outcomes[i]);
    }
    char today[16];
    strftime(today, sizeof today, "%F", gmtime_r(&(time_t){time(NULL)}, &(struct tm){0}));
    buffer_append_text(page, " &nbsp; Since:");
    add_choice(page, query, QUERY_SINCE, "", "ever");
    add_choice(page, query, QUERY_SINCE, today, "today");
    for (enum job_query_field i = QUERY_TABLE; i < QUERY_BEFORE; i++) {
        if (query->fields[i].len > 0) {
            buffer_printf(page, " &nbsp; %s <b>", job_query_names[i]);
            html_text(page, query->fields[i]);
            buffer_append_text(page, "</b>");
            add_choice(page, query, i, "", "(clear)");
        }
    }
    buffer_append_text(page, "</p>\n");
}

static void add_job(struct buffer *page, const struct job_query *query,
                    const struct job_record *job)
{
    buffer_append_text(page, "<tr>");
    html_job_cell(page, job->apid);
    buffer_printf(page, "<td>%s</td><td>", job_type_name(job->type));
    html_state(page, job);
    buffer_append_text(page, "</td><td>");
    html_progress(page, job);
    buffer_append_text(page, "</td><td>");
    struct slice mapper = job_record_detail(job, "mapper");
    struct slice hash = job_record_detail(job, "mapper_sha256");
    mapper = mapper.len > 0 ? mapper : slice_of(hash.data, MIN(hash.len, 8));
    if (mapper.len > 0) {
        start_link(page, query, QUERY_MAPPER, mapper);
        html_text(page, mapper);
        buffer_append_text(page, "</a>");
    }
    buffer_append_text(page, "</td><td>");
    html_table_link(page, job->input_table, job_record_detail(job, "input_name"));
    buffer_append_text(page, "</td><td>");
    html_table_link(page, job->output_table, job_record_detail(job, "output_name"));
    buffer_append_text(page, "</td>");
    html_number_cell(page, job_record_get(job, "records_in"));
    html_duration_cell(page, job_record_get(job, "elapsed_ms"));
    buffer_append_text(page, "<td>");
    html_time(page, job->submitted_ms);
    buffer_append_text(page, "</td><td class=\"cut\">");
    html_text(page,
              job->error != NULL ? slice_of_text(job->error) : job_record_detail(job, "warnings"));
    buffer_append_text(page, "</td></tr>\n");
}

static void add_older_link(struct buffer *page, struct job_query query, uint64_t oldest)
{
    if (query.is_empty) {
        query.fields[QUERY_TYPE] = slice_of_text("map,copy,load,alter,push");
    }
    char *number = memory_format("%" PRIu64, oldest);
    buffer_append_text(page, "<p>");
    start_link(page, &query, QUERY_BEFORE, slice_of_text(number));
    buffer_append_text(page, "Older jobs</a></p>\n");
    free(number);
}

/*
 * Without a query, the list also has the live jobs that are older than a page's worth, and pulls do
 * not count towards that.
 */
bool job_list_add(struct server *server, const struct job_query *query, struct buffer *page,
                  struct error *error)
{
    struct apid_list apids = {0};
    uint64_t before = query->before != 0 ? query->before : UINT64_MAX;
    bool ok = query->is_empty
                  ? ledger_list_current(server->ledger, JOBS_A_PAGE, &apids, error)
                  : ledger_list(server->ledger, &query->filter, before, JOBS_A_PAGE, &apids, error);
    add_choices(page, query);
    html_start_table(page, "Jobs",
                     "#APID|Type|State|Progress|Mapper|From|To|#Records|#Time|Submitted|"
                     "Error or warning");
    size_t start = page->len;
    size_t counted = 0;
    uint64_t oldest = 0;
    for (size_t i = 0; ok && i < apids.count; i++) {
        uint64_t apid = apids.items[query->is_empty ? apids.count - 1 - i : i];
        struct job_view found;
        if (job_view_init(&found, server, apid, error)) {
            const struct job_record *job = job_view_record(&found);
            add_job(page, query, job);
            if ((!query->is_empty || job->type != YAKJOB_JOB_PULL) && ++counted == JOBS_A_PAGE) {
                oldest = apid;
            }
        } else {
            ok = error->kind != ERROR_STORAGE;
        }
        job_view_fini(&found);
    }
    html_finish_table(page, start, "There are none.");
    if (oldest != 0) {
        add_older_link(page, *query, oldest);
    }
    free(apids.items);
    return ok;
}
