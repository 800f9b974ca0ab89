/* The part of the tally that is inlined into mappers: its slots, and the queue in front of them. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    TALLY_MAX_KEY = 15,
    TALLY_QUEUE = 64
};

/* A key of up to 15 bytes, zero-padded, with its length in the last byte. All zero when free. */
struct tally_slot {
    uint64_t key[2];
    uint64_t number;
};

struct tally_entry {
    struct tally_slot item;
    struct tally_slot *home;
};

/*
 * An emit to the tally only finds its slot, prefetches it and joins this queue. By the time the
 * queue is drained the slots are in the cache, and the mapper has not waited for any of them.
 */
struct tally_queue {
    /* TALLY_MAX_KEY while emits may go to the tally, else 0. */
    size_t max_key;
    struct tally_slot *slots;
    unsigned shift;
    unsigned count;
    struct tally_entry entries[TALLY_QUEUE];
};

static inline struct tally_slot *tally_home(const struct tally_queue *queue, const uint64_t key[2])
{
    __uint128_t product =
        (__uint128_t)(key[0] ^ 0x9E3779B97F4A7C15) * (key[1] ^ 0xD6E8FEB86659FD93);
    uint64_t mixed = ((uint64_t)product ^ (uint64_t)(product >> 64)) * 0x9E3779B97F4A7C15;
    return queue->slots + (mixed >> queue->shift);
}
