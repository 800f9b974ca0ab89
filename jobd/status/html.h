/* The parts that the pages share. Whatever comes from a user goes through html_text, html_key or
 * html_query_value. */
#pragma once

#include "storage/interface/store.h"

/* A live page reloads itself. */
void html_start(struct buffer *page, const char *title, bool is_live);
void html_finish(struct buffer *page);

void html_text(struct buffer *page, struct slice text);
void html_key(struct buffer *page, struct slice key);

/* A table under a heading. `columns` has bars between them; "#" starts one of numbers. */
void html_start_table(struct buffer *page, const char *heading, const char *columns);
/* `if_empty` is shown if the table got no row since `start`, its length after html_start_table. */
void html_finish_table(struct buffer *page, size_t start, const char *if_empty);
void html_number_cell(struct buffer *page, int64_t number);
void html_duration_cell(struct buffer *page, int64_t milliseconds);
void html_time(struct buffer *page, int64_t since_1970_ms);

/* Percent-encoded, for a value in a link's query. */
void html_query_value(struct buffer *page, struct slice value);
void html_job_cell(struct buffer *page, uint64_t apid);
/* A link to the table's jobs, under its name unless that is empty. Nothing for LEDGER_NO_TABLE. */
void html_table_link(struct buffer *page, int64_t table, struct slice name);

void html_state(struct buffer *page, const struct job_record *job);
void html_progress(struct buffer *page, const struct job_record *job);
