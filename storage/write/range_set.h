/* A union of key ranges. Zero is the empty set. An empty `end` is no bound; no `start` is empty. */
#pragma once

#include "api/common/base/buffer.h"

struct range_set {
    /* Rising: a start, an end, a start and so on. The last range may have no end. */
    struct slice_list edges;
};

void range_set_fini(struct range_set *set);

/*
 * Adds a range. `gaps` gets the start and the end of each stretch of it that the set did not have,
 * and the caller finishes it.
 */
void range_set_add(struct range_set *set, struct slice start, struct slice end,
                   struct slice_list *gaps);
