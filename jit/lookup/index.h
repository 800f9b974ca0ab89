/* A worker's view of a look-up index: takes it in from the daemon, and finds any key in it. */
#pragma once

#include "jit/lookup/probe.h"

/* Carry out ORDER_REGION, and the ORDER_INDEX that follows. An index lasts as long as the worker.
 */
void index_map_region(struct slice payload);
struct lookup_index *index_new(struct slice payload);

/* False if the daemon must be asked. Else `value` is set; its data is NULL if there is no such key.
 */
bool index_find(const struct lookup_index *index, struct slice key, struct slice *value);
