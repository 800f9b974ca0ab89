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

/* An emit to the aggregator only joins this queue, whose slots are then fetched together. */
struct aggregator_queue {
    /* AGGREGATOR_MAX_KEY while emits of that kind may go to the aggregator, else 0. */
    size_t max_key[EMIT_KINDS];
    unsigned count;
    struct aggregator_slot items[AGGREGATOR_QUEUE];
};
