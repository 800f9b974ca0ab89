/* The range that a job's request means on a table that the job reads. */
#pragma once

#include "api/common/wire/request_bounds.h"
#include "jobd/jobs/job.h"

struct bounds job_bounds(const struct job *job, const struct request *request);
/* The range must be finished even if this fails. */
bool job_find_range(const struct job *job, const struct request *request,
                    const struct snapshot *snapshot, struct range *range, struct error *error);
