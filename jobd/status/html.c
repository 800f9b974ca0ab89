#include "jobd/status/html.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "api/common/base/amount.h"
#include "api/common/base/text.h"
#include "api/common/wire/job_names.h"

static const char style[] =
    ":root{color-scheme:light dark;--line:#8884;--blue:#2b78d0}"
    "body{font:14px/1.5 system-ui,sans-serif;max-width:84rem;margin:1.5rem auto;padding:0 1rem}"
    "h1{font-size:1.4rem}h1 a{color:inherit;text-decoration:none}a{color:var(--blue)}"
    "h2{font-size:1.05rem;margin:1.6rem 0 .4rem}"
    "table{border-collapse:collapse;width:100%}"
    "th,td{text-align:left;padding:.25rem .6rem;border-bottom:1px solid "
    "var(--line);white-space:nowrap}"
    "th{font-weight:600;opacity:.7}.n{text-align:right;font-variant-numeric:tabular-nums}"
    ".wrap{white-space:normal;overflow-wrap:anywhere}"
    ".lines{white-space:pre-wrap;overflow-wrap:anywhere}"
    ".cut{max-width:0;width:22%;overflow:hidden;text-overflow:ellipsis}"
    ".pair{display:grid;grid-template-columns:repeat(auto-fit,minmax(20rem,1fr));gap:0 3rem}"
    ".state{padding:.05rem .5rem;border-radius:1rem;background:#8883}"
    ".succeeded{background:#2a94}.failed{background:#e445}.running{background:#2b78d055}"
    "progress{width:7rem;accent-color:var(--blue);vertical-align:middle}"
    "pre{background:#8882;padding:.7rem;white-space:pre-wrap;overflow-wrap:anywhere}"
    "pre.error{background:#e443}pre.warning{background:#ea23}.quiet{opacity:.6}"
    "svg{width:100%}svg text{fill:currentColor;font-size:12px}";

void html_start(struct buffer *page, const char *title, bool is_live)
{
    buffer_printf(page,
                  "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">"
                  "<meta name=\"viewport\" content=\"width=device-width\">%s"
                  "<title>%s - yakjob</title><style>%s</style></head>\n"
                  "<body><h1><a href=\"/\">yakjob</a> <span class=\"quiet\">/</span> %s</h1>\n",
                  is_live ? "<meta http-equiv=\"refresh\" content=\"2\">" : "", title, style,
                  title);
}

void html_finish(struct buffer *page)
{
    buffer_append_text(page, "<p class=\"quiet\">yakjob " YAKJOB_VERSION
                             ". Times are in UTC.</p></body></html>\n");
}

static void add_escaped(struct buffer *page, struct slice bytes, enum text_style text_style)
{
    struct buffer text = {0};
    text_escape(&text, bytes, text_style);
    for (size_t i = 0; i < text.len; i++) {
        if (strchr("&<>\"'", text.data[i]) != NULL) {
            buffer_printf(page, "&#%d;", text.data[i]);
        } else {
            buffer_append_byte(page, (uint8_t)text.data[i]);
        }
    }
    buffer_fini(&text);
}

void html_text(struct buffer *page, struct slice text)
{
    add_escaped(page, text, TEXT_LINES);
}

void html_key(struct buffer *page, struct slice key)
{
    add_escaped(page, key, TEXT_EXACT);
}

void html_start_table(struct buffer *page, const char *heading, const char *columns)
{
    buffer_printf(page, "<section><h2>%s</h2><table><tr>", heading);
    for (struct slice rest = slice_of_text(columns); rest.len > 0;) {
        struct slice column = slice_cut(&rest, '|');
        bool is_number = column.data[0] == '#';
        buffer_printf(page, "<th%s>%.*s</th>", is_number ? " class=\"n\"" : "",
                      (int)column.len - is_number, column.data + is_number);
    }
    buffer_append_text(page, "</tr>\n");
}

void html_finish_table(struct buffer *page, size_t start, const char *if_empty)
{
    bool is_empty = page->len == start;
    buffer_append_text(page, "</table>");
    if (is_empty) {
        buffer_printf(page, "<p class=\"quiet\">%s</p>", if_empty);
    }
    buffer_append_text(page, "</section>\n");
}

void html_number_cell(struct buffer *page, int64_t number)
{
    char digits[24];
    int len = snprintf(digits, sizeof digits, "%" PRId64, number);
    buffer_append_text(page, "<td class=\"n\">");
    for (int i = 0; i < len; i++) {
        bool starts_group = i > (number < 0) && (len - i) % 3 == 0;
        buffer_printf(page, "%s%c", starts_group ? "," : "", digits[i]);
    }
    buffer_append_text(page, "</td>");
}

void html_duration_cell(struct buffer *page, int64_t milliseconds)
{
    buffer_printf(page, "<td class=\"n\">%s</td>", amount_of_time(milliseconds).text);
}

void html_time(struct buffer *page, int64_t since_1970_ms)
{
    char text[32];
    strftime(text, sizeof text, "%F %T",
             gmtime_r(&(time_t){since_1970_ms / 1000}, &(struct tm){0}));
    buffer_append_text(page, text);
}

void html_query_value(struct buffer *page, struct slice value)
{
    for (size_t i = 0; i < value.len; i++) {
        uint8_t byte = (uint8_t)value.data[i];
        buffer_printf(page, isalnum(byte) || byte == '.' || byte == '-' ? "%c" : "%%%02X", byte);
    }
}

void html_job_cell(struct buffer *page, uint64_t apid)
{
    buffer_printf(page, "<td class=\"n\"><a href=\"/jobs/%" PRIu64 "\">%" PRIu64 "</a></td>", apid,
                  apid);
}

void html_table_link(struct buffer *page, int64_t table, struct slice name)
{
    if (table == LEDGER_NO_TABLE) {
        return;
    }
    buffer_printf(page, "<a href=\"/?table=%" PRId64 "\">", table);
    if (name.len > 0) {
        html_text(page, name);
    } else {
        buffer_printf(page, "%" PRId64, table);
    }
    buffer_append_text(page, "</a>");
}

void html_state(struct buffer *page, const struct job_record *job)
{
    const char *word = job->outcome != OUTCOME_NONE ? ledger_outcome_name(job->outcome)
                                                    : job_state_name(job->state);
    buffer_printf(page, "<span class=\"state %s\">%s</span>", word, word);
}

void html_progress(struct buffer *page, const struct job_record *job)
{
    buffer_printf(page, "<progress value=\"%.3f\"></progress> %d%%", job->progress,
                  (int)(job->progress * 100));
}
