/*
 * The seam inside the runtime. Its hot paths (inline.c) are bitcode that is optimised together
 * with each mapper; the rest is ordinary code in the worker, which keeps compiling short.
 */
#pragma once

#include "api/common/records/chunk.h"
#include "jit/combine/aggregator_queue.h"
#include "jit/lookup/lookups.h"
#include "jit/protocol/messages.h"

#define RUNTIME_MODULE_NAME "yakrt_module"
#define RUNTIME_PATTERNS_NAME "yakrt_patterns"
#define RUNTIME_LOOP_NAME "yakrt_map_records"

/* What both sides of the seam write. */
struct runtime_state {
    struct aggregator_queue queue;
    /* How much of the queue is from before the current record. */
    unsigned queue_mark;
    /* Output is held back, or should be sent on, once the current record is done. */
    bool wants_call;
    struct lookup_state lookups;
};

/* What a compiled mapper gives the worker. A callback that the mapper lacks is NULL. */
struct runtime_module {
    struct runtime_state *state;
    void (*construct)(void);
    int (*init)(void);
    /* A mapper that does not read records never looks at the chunk. */
    void (*map_records)(const struct chunk *chunk, uint32_t first, uint32_t end,
                        volatile uint32_t *current_record);
    int (*combine)(const char *key, size_t key_len);
    int (*reduce)(const char *key, size_t key_len);
    int (*finish)(void);
    /* A 32-bit size, and that many bytes for patterns_prepare. */
    const char *patterns;
};

/* What the worker gives the inlined code, besides yakrt_lookup. */
void yakrt_emit(const void *key, size_t key_len, const void *value, size_t value_len);
void yakrt_emit_number(const void *key, size_t key_len, uint64_t number, enum emit_kind kind);
void yakrt_drain(void);
void yakrt_after_record(uint32_t record, int result);
_Noreturn void yakrt_unavailable(const char *function);
