/* Keeps a map or copy job's request for its entry and for a rerun, and makes a request of it again.
 */
#pragma once

#include "jobd/jobs/job.h"

/* After `prepare`, which leaves a map job's bitcode in job->recipe. Ignores other kinds of job. */
bool recipe_keep(struct job *job, const struct request *request, struct error *error);

/*
 * Decodes the recipe. For a rerun, `numbers` take the place of those of its tables, and `changes`
 * has the token, the mode and keep-newer. For a restart, `numbers` is NULL. The request borrows
 * from `frames`, which the caller finishes.
 */
bool recipe_make_request(const struct job_recipe *recipe, const struct options *changes,
                         const uint32_t *numbers, struct slice_list *frames,
                         struct request *request, struct error *error);
