/* Drafts all the records of a snapshot in their new form, on several threads. */
#pragma once

#include "jobd/jobs/alter/plan.h"
#include "jobd/jobs/job.h"
#include "storage/interface/commit.h"

struct rewrite {
    const struct plan *plan;
    const struct output_shape *shape;
    /* The caller frees both, even after a failure. The second is NULL unless keys move. */
    struct bulk_write *output;
    struct bulk_write *old_keys;
};

bool rewrite_draft(struct rewrite *rewrite, struct job *job, const struct snapshot *snapshot,
                   struct error *error);
