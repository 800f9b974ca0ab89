/*
 * The look-ups that the inlined probe does not answer. They go to the table's index if the worker
 * has it, and else to the daemon, through a cache of its answers. When a table has been asked for
 * often enough, the daemon sends its index along with an answer.
 */
#pragma once

#include "api/common/records/chunk.h"
#include "api/common/records/key_value.h"
#include "jit/lookup/probe.h"

void lookups_init(struct lookup_state *state);

/* The data is NULL if the table lacks the key. Valid until the next call. */
struct slice yakrt_lookup(uint32_t id, const void *key_data, size_t key_len);
/* The same for a look-up that has not been through the inlined code. */
struct slice lookups_find(uint32_t id, struct slice key);
struct key_coding lookups_key_coding(uint32_t id);
/* The table's own spelling of a key, given its shortest; null if it has no other. */
struct slice lookups_respell(uint32_t id, struct slice shortest);

/*
 * Before the records from `first` on are mapped: prefetches for them, and says where to stop and
 * call this again. `records` is borrowed until a call with NULL.
 */
uint32_t lookups_prepare(const struct chunk *records, uint32_t first);
