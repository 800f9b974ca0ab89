/* The alter job: adds, drops, renames and retypes columns in one step, beside the table's writers.
 */
#pragma once

#include "jobd/jobs/job.h"

extern const struct job_kind alter_kind;
