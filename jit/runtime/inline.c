/* The record loop, the emits and look-ups. Compiled to bitcode, and inlined into every mapper. */
#include <yakjob/mapper.h>

#include "jit/runtime/inline_fields.h"
#include "jit/runtime/runtime.h"

#define ALWAYS_INLINE __attribute__((always_inline))

enum {
    PAGE_BYTES = 4096
};

extern const char yakrt_patterns[];
void yakrt_construct(void);
void yakrt_map_records(const struct chunk *chunk, uint32_t first, uint32_t end,
                       volatile uint32_t *current_record);

static struct runtime_state state;

/* Sixteen bytes from here, at offset 16 - n, keep the first n bytes of a key. */
static const uint64_t key_masks[4] = {UINT64_MAX, UINT64_MAX, 0, 0};

/*
 * Reads 16 bytes whatever the key's length, since a branch on the length would be mispredicted for
 * most words. That is safe within a page; the assembly hides the pointer from an optimiser that
 * might know the size of what it points to.
 */
ALWAYS_INLINE static bool queue_number(const char *key, size_t key_len, uint64_t number,
                                       enum emit_kind kind)
{
    struct aggregator_queue *queue = &state.queue;
    if (__builtin_expect(key_len - 1 >= queue->max_key[kind], 0)) {
        return false;
    }
    char padded[16];
    if (__builtin_expect((uintptr_t)key % PAGE_BYTES > PAGE_BYTES - sizeof padded, 0)) {
        key = memcpy(padded, key, key_len);
    }
    __asm__("" : "+r"(key) : : "memory");
    const char *mask = (const char *)key_masks + 16 - key_len;
    struct aggregator_slot item = {.number = number};
    item.key[0] = load_u64(key) & load_u64(mask);
    item.key[1] = (load_u64(key + 8) & load_u64(mask + 8)) | (uint64_t)key_len << 56;
    queue->items[queue->count] = item;
    if (__builtin_expect(++queue->count == AGGREGATOR_QUEUE, 0)) {
        yakrt_drain();
    }
    return true;
}

ALWAYS_INLINE static void emit_number(const void *key, size_t key_len, uint64_t number,
                                      enum emit_kind kind)
{
    if (!queue_number(key, key_len, number, kind)) {
        yakrt_emit_number(key, key_len, number, kind);
    }
}

ALWAYS_INLINE void yak_emit_i64(const void *key, size_t key_len, int64_t value)
{
    emit_number(key, key_len, (uint64_t)value, EMIT_I64);
}

ALWAYS_INLINE void yak_emit_f64(const void *key, size_t key_len, double value)
{
    emit_number(key, key_len, load_u64(&value), EMIT_F64);
}

ALWAYS_INLINE void yak_emit(const void *key, size_t key_len, const void *value, size_t value_len)
{
    if (value_len == 8) {
        emit_number(key, key_len, load_u64(value), EMIT_BYTES);
    } else {
        yakrt_emit(key, key_len, value, value_len);
    }
}

bool yak_lookup(uint32_t table, const void *key, size_t key_len, const char **value,
                size_t *value_len)
{
    const struct lookup_index *index = state.lookups.index;
    state.lookups.calls++;
    const char *record =
        index != NULL && index->table == table ? lookup_try(index, slice_of(key, key_len)) : NULL;
    struct slice found = record != NULL && lookup_value_of(record).len != LOOKUP_TOO_LONG
                             ? lookup_value_of(record)
                             : yakrt_lookup(table, key, key_len);
    if (found.data != NULL && value != NULL) {
        *value = found.data;
    }
    if (found.data != NULL && value_len != NULL) {
        *value_len = found.len;
    }
    return found.data != NULL;
}

void yakrt_map_records(const struct chunk *chunk, uint32_t first, uint32_t end,
                       volatile uint32_t *current_record)
{
    const struct chunk records = *chunk;
    for (uint32_t i = first; i < end; i++) {
        /* The barriers keep each record's work between its own number and the next. */
        __asm__ volatile("" ::: "memory");
        *current_record = i;
        __asm__ volatile("" ::: "memory");
        state.queue_mark = state.queue.count;
        yakrt_block.place = i % VECTOR_BLOCK;
        struct slice key = chunk_key(&records, i);
        struct slice value = chunk_value(&records, i);
        int result = yak_map(key.data, key.len, value.data, value.len);
        if (__builtin_expect(result != 0 || state.wants_call, 0)) {
            yakrt_after_record(i, result);
        }
    }
}

struct runtime_module yakrt_module = {
    &state,      yakrt_construct, yak_init,   yakrt_map_records,
    yak_combine, yak_reduce,      yak_finish, yakrt_patterns,
};
