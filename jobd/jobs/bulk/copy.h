/* Copies a range to another table, all or nothing, through that table's merge operator. */
#pragma once

#include "jobd/jobs/job.h"

extern const struct job_kind copy_kind;

/* The copy that is a plain request, with no APID. */
bool copy_now(struct server *server, const struct request *request, struct error *error);
