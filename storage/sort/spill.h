/* Where one job keeps blocks of sorted runs: in memory up to a budget, then on disk up to a quota.
 */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

struct spill;

struct spill_block {
    /* NULL if the block is on disk. */
    char *memory;
    /* What `memory` is a part of; NULL if it is from malloc. */
    struct slab *slab;
    size_t size;
    size_t writer;
    uint64_t offset;
};

/* Each of the `writers` is one thread at a time and gets a file of its own, with no name. */
struct spill *spill_new(const char *folder, size_t writers, size_t memory_budget,
                        uint64_t disk_quota);
/* All blocks must have been dropped. NULL is allowed. */
void spill_free(struct spill *spill);

/* Takes `data`, which came from malloc, whether or not it succeeds. */
bool spill_store(struct spill *spill, size_t writer, char *data, size_t size,
                 struct spill_block *block, struct error *error);
/* The block's bytes, in its own memory or read into `scratch`. NULL on failure. */
const char *spill_load(const struct spill *spill, const struct spill_block *block,
                       struct buffer *scratch, struct error *error);
/* With `reclaim`, disk space comes back now; without, when the spill is freed, which is faster. */
void spill_drop(struct spill *spill, const struct spill_block *block, bool reclaim);

/* All that was ever written to disk. */
uint64_t spill_bytes_written(const struct spill *spill);
