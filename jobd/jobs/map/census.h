/*
 * Finds the misspelt names that a mapper asks of JSON records. No column list rules them out, so
 * this gathers what all the workers have seen, and judges when the job has read its last record.
 */
#pragma once

#include "jobd/jobs/job.h"

struct census *census_new(void);
/* NULL is allowed. */
void census_free(struct census *census);

/* Takes a REPORT_SIGHTINGS, from any thread. False if it is malformed. */
bool census_add(struct census *census, struct slice report);
/*
 * Fails for a member or a path that no record had. With `is_partial` another shard's records may
 * have it, so the job's entry gets paths_absent and paths_present, for the client to compare.
 */
bool census_judge(struct census *census, struct job *job, bool is_partial, struct error *error);
