#pragma once

#include "jobd/jobs/job.h"
#include "storage/stage.h"

/* Moves the job to Terminating and commits its output, after deleting `clear` unless NULL. */
bool commit_job(struct job *job, struct stage *stage, struct table *table,
                const struct range *clear, struct error *error);
