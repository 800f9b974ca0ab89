/* A job whose client asks for each chunk. It has no thread: requests and the pool do its work. */
#pragma once

#include "jobd/jobs/job.h"

extern const struct job_kind pull_kind;

/* Fills the reply with a chunk. `number` is REQUEST_NO_NUMBER for the first that was not served. */
bool pull_serve(struct job *job, const struct request *request, struct reply *reply,
                struct error *error);
/* The same for a job that is only in the ledger. */
bool pull_serve_ended(const struct job_record *record, uint64_t number, struct reply *reply,
                      struct error *error);
