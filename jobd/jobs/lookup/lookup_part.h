/* Builds one part of a look-up index (jit/protocol/lookup_index.h) from a chunk of its table. */
#pragma once

#include "api/common/records/chunk.h"
#include "jit/protocol/lookup_index.h"

/* Replaces the content of `part`. Returns the number of buckets that hashes point to. */
uint32_t lookup_part_build(const struct chunk *records, uint64_t seed, struct buffer *part);
