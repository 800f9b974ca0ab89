/* Each appends a whole page. */
#pragma once

#include "jobd/core/server.h"

/* `before` is 0 for the current jobs, else an APID to page back from. */
bool page_overview(struct server *server, uint64_t before, struct buffer *page,
                   struct error *error);
bool page_job(struct server *server, uint64_t apid, struct buffer *page, bool *found,
              struct error *error);
bool page_metrics(struct server *server, struct buffer *page, struct error *error);
