/* A job that takes records from its client, in any order, and commits them all at once. */
#pragma once

#include "jobd/jobs/job.h"

extern const struct job_kind load_kind;

/* Takes a chunk, or the word to commit. Either may come again, and then changes nothing. */
bool load_serve(struct job *job, const struct request *request, struct error *error);
