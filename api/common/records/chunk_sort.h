/* Finds the key order of a chunk's records, without moving them. */
#pragma once

#include "api/common/records/chunk.h"

/* A record of a chunk, with the 8 bytes of its key that follow what all the keys start with. */
struct sort_entry {
    uint64_t word;
    uint32_t index;
};

/* The records in key order, or NULL if that is their order already. The caller frees it. */
struct sort_entry *chunk_sort(const struct chunk *chunk);

static inline size_t chunk_sort_index(const struct sort_entry *order, size_t place)
{
    return order != NULL ? order[place].index : place;
}
