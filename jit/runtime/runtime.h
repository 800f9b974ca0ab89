/*
 * The seam inside the runtime. Its hot paths (inline.c) are bitcode that is optimised together
 * with each mapper; the rest is ordinary code in the worker, which keeps compiling short.
 */
#pragma once

#include "api/wire/chunk.h"
#include "jit/channel/messages.h"

#define RUNTIME_MODULE_NAME "yakrt_module"
#define RUNTIME_LOOP_NAME "yakrt_map_records"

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

/* What both sides of the seam write. */
struct runtime_state {
    struct tally_queue queue;
    /* The collected output should be sent on once the current record is done. */
    bool wants_flush;
};

/* What a compiled mapper gives the worker. A callback that the mapper lacks is NULL. */
struct runtime_module {
    struct runtime_state *state;
    void (*construct)(void);
    int (*init)(void);
    void (*map_records)(const struct chunk *chunk, uint32_t first, uint32_t end,
                        volatile uint32_t *in_hand);
    int (*combine)(const char *key, size_t key_len);
    int (*reduce)(const char *key, size_t key_len);
    int (*finish)(void);
};

/* What the worker gives the inlined code. */
void yakrt_emit(const void *key, size_t key_len, const void *value, size_t value_len);
void yakrt_drain(void);
void yakrt_after_record(uint32_t record, int result);
_Noreturn void yakrt_unavailable(const char *function);
