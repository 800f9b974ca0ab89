/*
 * Reads a key range of several sorted runs as one run: for each key, a delete if there was one,
 * then the values that were emitted after the last delete, in order.
 */
#pragma once

#include "api/common/records/range.h"
#include "storage/sort/runs.h"

struct merger;

/* `runs` are in rank order. Borrows all its arguments. */
struct merger *merger_new(const struct spill *spill, struct run *const *runs, size_t count,
                          const struct range *range);
/* NULL is allowed. */
void merger_free(struct merger *merger);

/*
 * The next change, valid until the next call. `last`, unless NULL, says whether it is the last of
 * its key. False at the end, and after a read error: ask merger_check which.
 */
bool merger_next(struct merger *merger, struct change *change, bool *last);
bool merger_check(const struct merger *merger, struct error *error);
