/*
 * The innermost loop of a scan: copies a data block's entries to a chunk for as long as they are
 * plain values under distinct keys of up to 16 bytes. Such a key is rebuilt in a register, which is
 * several times as fast as sst_block_next.
 */
#pragma once

#include "api/common/records/chunk.h"
#include "storage/sst/block.h"

enum {
    SST_COPY_MAX_KEY = 16
};

struct sst_copy_limits {
    /* Of the sequence numbers in the tags, both inclusive. */
    uint64_t oldest;
    uint64_t newest;
    bool keys_only;
    /* It stops once the builder has either. */
    uint32_t max_records;
    size_t max_bytes;
};

/*
 * Starts after the block's current entry, whose key must be that short too, and leaves it at the
 * last one that was copied, which may be none. Only that entry's key is valid then.
 */
void sst_block_copy(struct sst_block *block, struct sst_copy_limits limits,
                    struct chunk_builder *builder);
