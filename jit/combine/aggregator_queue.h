/* The part of the aggregator that is inlined into mappers: its slots, and the queue in front of
 * them. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    AGGREGATOR_MAX_KEY = 15,
    AGGREGATOR_QUEUE = 64
};

/* A key of up to 15 bytes, zero-padded, with its length in the last byte. All zero when free. */
struct aggregator_slot {
    uint64_t key[2];
    uint64_t number;
};

struct aggregator_entry {
    struct aggregator_slot item;
    struct aggregator_slot *home;
};

/*
 * An emit to the aggregator only finds its slot, prefetches it and joins this queue. By the time
 * the queue is drained the slots are in the cache, and the mapper has not waited for any of them.
 */
struct aggregator_queue {
    /* AGGREGATOR_MAX_KEY while emits may go to the aggregator, else 0. */
    size_t max_key;
    struct aggregator_slot *slots;
    unsigned shift;
    unsigned count;
    struct aggregator_entry entries[AGGREGATOR_QUEUE];
};

static inline struct aggregator_slot *aggregator_home(const struct aggregator_queue *queue,
                                                      const uint64_t key[2])
{
    __uint128_t product =
        (__uint128_t)(key[0] ^ 0x9E3779B97F4A7C15) * (key[1] ^ 0xD6E8FEB86659FD93);
    uint64_t mixed = ((uint64_t)product ^ (uint64_t)(product >> 64)) * 0x9E3779B97F4A7C15;
    return queue->slots + (mixed >> queue->shift);
}
