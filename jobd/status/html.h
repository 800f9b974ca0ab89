/* The parts that the pages share. Whatever comes from a user goes through html_text or html_key. */
#pragma once

#include "storage/ledger/ledger.h"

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

void html_state(struct buffer *page, const struct job_record *job);
void html_progress(struct buffer *page, const struct job_record *job);
