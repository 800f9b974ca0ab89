/* Builds one block of an SST file, in the layout that block.h describes. */
#pragma once

#include "storage/sst/format.h"

/* A zeroed one is empty. */
struct sst_block_builder {
    struct buffer content;
    struct buffer restarts;
    size_t count;
    /* Without its tag. */
    struct buffer last_key;
};

void sst_block_builder_fini(struct sst_block_builder *builder);

/* Keys must rise. `tag` is stored after the key, and may be empty. */
void sst_block_builder_add(struct sst_block_builder *builder, struct slice key, struct slice tag,
                           struct slice value);
/* Makes `content` the whole block. */
void sst_block_builder_finish(struct sst_block_builder *builder);
/* Starts the next block. `last_key` stays. */
void sst_block_builder_clear(struct sst_block_builder *builder);
