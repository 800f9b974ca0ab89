/* Keeps the memtables, caches and indexes of all open tables within the store's limits. */
#pragma once

#include "storage/tables/store.h"

struct store_memory {
    /* Also those that are being flushed, or that a reader still holds. */
    uint64_t memtables;
    /* The shared cache, and the tables' own. */
    uint64_t cached_blocks;
    /* The indexes and Bloom filters of open files. */
    uint64_t indexes;
};

struct store_memory store_measure_memory(struct store *store);
/* Now and then: shares out what the indexes leave of the caches' limit. */
void store_balance_caches(struct store *store);
