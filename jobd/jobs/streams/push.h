/* A job that sends chunks to whichever clients have credit, until each chunk is acknowledged. */
#pragma once

#include "jobd/jobs/job.h"

extern const struct job_kind push_kind;

/* Both take the reply, and follow it with whatever the client should get unasked. */
void push_credit(struct job *job, const struct request *request, struct reply *reply);
/* For a job that has terminated. */
void push_credit_ended(const struct job_record *record, struct reply *reply);
