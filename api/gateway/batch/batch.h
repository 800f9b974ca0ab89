/*
 * Operations that go to the daemon together. Those on one key take effect in their order, and so do
 * all puts and deletes of a table without an index. Others may overtake each other.
 */
#pragma once

#include "api/gateway/batch/wave.h"

/* A zeroed one is empty. */
struct batch {
    struct operation *items;
    size_t count;
    size_t capacity;
    struct results results;
    struct key_set *touched;
    /* The operations of the wave in hand. */
    struct operation **gathered;
};

/* Zeroed, and valid until the next is added. */
struct operation *batch_add(struct batch *batch);
void batch_drop_last(struct batch *batch);
/*
 * Carries out the first operations and returns their number: all, unless it has read several
 * megabytes by then. The rest have had no effect. Clear the batch before it is used again.
 */
size_t batch_run(struct batch *batch, struct store *store);
/*
 * Carries out all or none, as one synced write. They must be writes to distinct keys of one table,
 * without unique prefixes. What another gateway writes between the read and the write is
 * overwritten. Their `old` is only for `decide`.
 */
bool batch_run_atomically(struct batch *batch, struct store *store, struct error *error);
void batch_clear(struct batch *batch);
void batch_fini(struct batch *batch);
