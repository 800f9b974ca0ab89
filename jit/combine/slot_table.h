/* The hash table of both aggregators. A slot is a few words: two of key, then its numbers. */
#pragma once

#include <stdbool.h>
#include <sys/param.h>

#include "jit/combine/slot_run.h"

enum {
    SLOT_TABLE_LINE_WORDS = 8
};

/*
 * A slot is free while its second word is 0. Probing never wraps round: it runs into spare slots at
 * the end, which have room for a queue of new keys after each slot_table_make_room that succeeds.
 */
struct slot_table {
    /* In words. */
    size_t width;
    size_t budget;
    uint64_t *slots;
    size_t capacity;
    unsigned shift;
    /* Whoever fills a slot counts it. */
    size_t count;
};

void slot_table_init(struct slot_table *table, size_t width, size_t budget);

/* Where the probe for a key starts. `width` is the table's; as a constant it saves a product. */
static inline uint64_t *slot_table_home(const struct slot_table *table, const uint64_t *key,
                                        size_t width)
{
    __uint128_t product =
        (__uint128_t)(key[0] ^ 0x9E3779B97F4A7C15) * (key[1] ^ 0xD6E8FEB86659FD93);
    uint64_t hash = ((uint64_t)product ^ (uint64_t)(product >> 64)) * 0x9E3779B97F4A7C15;
    return table->slots + (hash >> table->shift) * width;
}

/*
 * Finds and prefetches the homes of a queue of slots. Side by side, these wait for memory together.
 * A prefetch in each emit would wait alone, as the processor stalls on it for a miss of the TLB.
 */
static inline void slot_table_fetch(const struct slot_table *table, const uint64_t *queue,
                                    size_t count, size_t width, uint64_t **homes)
{
    for (size_t i = 0; i < count; i++) {
        homes[i] = slot_table_home(table, queue + i * width, width);
        __builtin_prefetch(homes[i], 1);
        /* The next cache line has the rest of the slot, or those that a collision leads to. */
        __builtin_prefetch(homes[i] + MAX(width - 1, SLOT_TABLE_LINE_WORDS), 1);
    }
}

/* Grows the table if it is half full. False if it must be emptied before it takes another queue. */
bool slot_table_make_room(struct slot_table *table);
/* Leaves the `count` slots at the start of `slots`, in key order. Then only a clear may follow. */
void slot_table_sort(struct slot_table *table);
void slot_table_clear(struct slot_table *table);
