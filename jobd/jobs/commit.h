#pragma once

#include "jobd/jobs/job.h"
#include "storage/stage.h"

/* Moves the job to Terminating and commits its output. */
bool commit_job(struct job *job, struct stage *stage, struct table *table, struct error *error);
