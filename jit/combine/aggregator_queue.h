/* The part of the aggregator that is inlined into mappers: its slots, and the queue in front of
 * them. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    AGGREGATOR_MAX_KEY = 15,
    AGGREGATOR_QUEUE = 64
};

/* Which function an 8-byte value was emitted with. */
enum emit_kind {
    EMIT_BYTES,
    EMIT_I64,
    EMIT_F64,
    EMIT_KINDS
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
    /* AGGREGATOR_MAX_KEY while emits of that kind may go to the aggregator, else 0. */
    size_t max_key[EMIT_KINDS];
    struct aggregator_slot *slots;
    unsigned shift;
    unsigned count;
    struct aggregator_entry entries[AGGREGATOR_QUEUE];
};

static inline uint64_t aggregator_hash(const uint64_t key[2])
{
    __uint128_t product =
        (__uint128_t)(key[0] ^ 0x9E3779B97F4A7C15) * (key[1] ^ 0xD6E8FEB86659FD93);
    return ((uint64_t)product ^ (uint64_t)(product >> 64)) * 0x9E3779B97F4A7C15;
}

static inline struct aggregator_slot *aggregator_home(const struct aggregator_queue *queue,
                                                      const uint64_t key[2])
{
    return queue->slots + (aggregator_hash(key) >> queue->shift);
}
