/*
 * Checks output that has no columns of its own against those of the table that it goes into. A
 * column may widen to take a number, and JSON may bring new members. No column turns into text.
 * Output that has columns must store its keys in the table's form.
 */
#pragma once

#include "jobd/jobs/job.h"
#include "storage/write/marker.h"

struct fit;

enum fit_use {
    /* The output joins the table's records. */
    FIT_TO_TABLE,
    /* It replaces them. */
    FIT_NOT,
    /* It replaces the table that it came from, which keeps its columns if all of it fits them. */
    FIT_IF_POSSIBLE,
    /* Its columns were only assumed for it. */
    FIT_TO_OWN,
};

/*
 * `own` are the output's columns, and `op` its operator. `*fit` is NULL if there is nothing to
 * check, and must be freed even if this fails. Each of the parts may have a thread of its own.
 */
bool fit_new(struct fit **fit, struct job *job, struct table *table, enum fit_use use,
             const struct schema *own, enum merge_operator op, size_t parts, struct error *error);
/* NULL is allowed. */
void fit_free(struct fit *fit);

bool fit_check(struct fit *fit, size_t part, struct slice key, struct slice value,
               struct error *error);
/* Once all is checked: gives the output the columns that it has. NULL is allowed. */
void fit_conclude(struct fit *fit, struct schema *own);
