/* A block as its file holds it: compressed, and followed by the trailer with its checksum. */
#pragma once

#include "storage/sst/format.h"

enum sst_compression {
    SST_UNCOMPRESSED = 0,
    SST_SNAPPY = 1,
    SST_ZLIB = 2,
    SST_BZIP2 = 3,
    SST_LZ4 = 4,
    SST_LZ4HC = 5,
    SST_ZSTD = 7,
};

/* These two take the block with its trailer. */

bool sst_envelope_is_intact(struct slice stored);
/*
 * Puts the block's content into `out`, with SST_BLOCK_PADDING readable bytes after it. False if it
 * is damaged, or larger than `max_size`. It does not look at the checksum.
 */
bool sst_envelope_open(struct slice stored, size_t max_size, struct buffer *out);

/* Appends the block and its trailer. If it `compresses`, it uses LZ4 where that saves enough. */
void sst_envelope_append(struct buffer *out, struct slice content, bool compresses);
