/* What an alter makes of a table's columns, and how much work that is. */
#pragma once

#include "api/common/records/key_type.h"
#include "api/common/records/merge.h"

#define PLAN_NO_SOURCE SIZE_MAX

struct plan {
    struct schema from;
    /* The form in which the table has its keys. */
    struct key_coding coding;
    enum merge_operator op;

    struct schema to;
    /* For each of its columns, the one that it was, or PLAN_NO_SOURCE. */
    size_t *sources;
    /* Records get other bytes; and so do their keys. */
    bool rewrites;
    bool moves_keys;
    /* Tuples keep their bytes, and each must fit the new columns. */
    bool only_checks;
};

/*
 * The plan has its first three members, and `op` becomes the new operator. `steps` are the
 * request's options: names and values. The plan must be finished even if this fails.
 */
bool plan_make(struct plan *plan, const struct slice_list *steps, struct error *error);
/* Leaves it zeroed. */
void plan_fini(struct plan *plan);

static inline bool plan_reads_records(const struct plan *plan)
{
    return plan->rewrites || plan->only_checks;
}

/* Whether a column of the new ones needs its cells converted. It has a source. */
bool plan_converts(const struct plan *plan, size_t column);
