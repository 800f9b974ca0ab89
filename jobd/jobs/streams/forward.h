/* A job that connects a PUSH socket to an allowed endpoint and sends a range there. */
#pragma once

#include "jobd/jobs/job.h"

extern const struct job_kind forward_kind;
