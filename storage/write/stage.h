/*
 * Output that nobody sees until it is committed, all at once. It is written in parts that cover
 * rising, disjoint key ranges; each part may have a thread of its own.
 */
#pragma once

#include "api/common/records/change.h"
#include "storage/write/guard.h"
#include "storage/write/marker.h"

/* Borrows the table, which the commit creates with `op` if it does not exist. */
struct stage *stage_new(struct table *table, enum merge_operator op, size_t parts);
/* Removes the staged files. NULL is allowed. */
void stage_free(struct stage *stage);

/* Keys rise strictly. A CHANGE_EMIT has its operand in stored form. */
bool stage_add(struct stage *stage, size_t part, struct change change, struct error *error);
bool stage_finish_part(struct stage *stage, size_t part, struct error *error);

/* Makes the commit first delete up to `limit` of the records that the range has then. */
void stage_clear(struct stage *stage, const struct range *range, uint64_t limit);

/* Borrows the guard, which the commit must pass and leaves its findings in. */
void stage_guard(struct stage *stage, struct guard *guard);
/* Fails if the guard would refuse the commit, were it now. No commit may follow. */
bool stage_check(struct stage *stage, struct error *error);

/* Durably applies it all, and sets the table's marker (marker.h) unless that is NULL, as one step.
 */
bool stage_commit(struct stage *stage, const struct marker *marker, struct error *error);
/*
 * The same, and in that step the table takes the stage's operator. The caller has reserved the
 * table, and the stage clears all of it and has only whole values.
 */
bool stage_commit_operator(struct stage *stage, const struct marker *marker, struct error *error);
