/* Each appends a whole page. */
#pragma once

#include "jobd/core/server.h"
#include "jobd/status/job_list.h"

bool page_overview(struct server *server, const struct job_query *query, struct buffer *page,
                   struct error *error);
bool page_job(struct server *server, uint64_t apid, struct buffer *page, bool *found,
              struct error *error);
bool page_metrics(struct server *server, struct buffer *page, struct error *error);
