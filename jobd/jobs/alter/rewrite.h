/* Drafts all the records of a snapshot in their new form, on several threads. */
#pragma once

#include "jobd/jobs/alter/plan.h"
#include "jobd/jobs/shuffle/fold.h"

struct rewrite {
    const struct plan *plan;
    /* The caller sets its table and shape. */
    struct fold output;
    /* NULL unless keys move. The caller frees it and output.bulk, even after a failure. */
    struct bulk_write *old_keys;
};

bool rewrite_draft(struct rewrite *rewrite, struct job *job, const struct snapshot *snapshot,
                   struct error *error);
