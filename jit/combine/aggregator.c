#include "jit/combine/aggregator.h"

#include "jit/combine/pages.h"
#include "jit/combine/run_writer.h"

/* Probing never wraps round: it runs into spare slots at the end, the last of which stays free. */
enum {
    FIRST_CAPACITY = 1024,
    SPARE_SLOTS = 4 * AGGREGATOR_QUEUE,
    FEW = 32
};

static size_t table_bytes(size_t capacity)
{
    return (capacity + SPARE_SLOTS) * sizeof(struct aggregator_slot);
}

static void allocate(struct aggregator *aggregator, size_t capacity)
{
    aggregator->capacity = capacity;
    aggregator->queue->slots = pages_new(table_bytes(capacity));
    aggregator->queue->shift = (unsigned)__builtin_clzll(capacity) + 1;
}

void aggregator_init(struct aggregator *aggregator, struct aggregator_queue *queue,
                     enum merge_operator op, size_t budget)
{
    *aggregator = (struct aggregator){.queue = queue, .op = op, .budget = budget};
    allocate(aggregator, FIRST_CAPACITY);
}

static void grow(struct aggregator *aggregator)
{
    struct aggregator_slot *old = aggregator->queue->slots;
    size_t old_capacity = aggregator->capacity;
    allocate(aggregator, 2 * old_capacity);
    for (size_t i = 0; i < old_capacity + SPARE_SLOTS; i++) {
        if (old[i].key[1] != 0) {
            struct aggregator_slot *slot = aggregator_home(aggregator->queue, old[i].key);
            while (slot->key[1] != 0) {
                slot++;
            }
            *slot = old[i];
        }
    }
    pages_free(old, table_bytes(old_capacity));
}

static inline void fold_queue(struct aggregator *aggregator, enum merge_operator op)
{
    struct aggregator_queue *queue = aggregator->queue;
    size_t added = 0;
    for (size_t i = 0, count = queue->count; i < count; i++) {
        const struct aggregator_slot *item = &queue->entries[i].item;
        for (struct aggregator_slot *slot = queue->entries[i].home;; slot++) {
            if (((slot->key[0] ^ item->key[0]) | (slot->key[1] ^ item->key[1])) == 0) {
                slot->number = merge_numbers(op, slot->number, item->number);
                break;
            }
            if (slot->key[1] == 0) {
                *slot = *item;
                added++;
                break;
            }
        }
    }
    aggregator->count += added;
    queue->count = 0;
}

bool aggregator_drain(struct aggregator *aggregator)
{
    /* The constant lets the compiler make a loop for counting alone. */
    if (aggregator->op == MERGE_INT64ADD) {
        fold_queue(aggregator, MERGE_INT64ADD);
    } else {
        fold_queue(aggregator, aggregator->op);
    }
    if (aggregator->queue->slots[aggregator->capacity + SPARE_SLOTS - AGGREGATOR_QUEUE - 1]
            .key[1] != 0) {
        return false;
    }
    if (aggregator->count <= aggregator->capacity / 2) {
        return true;
    }
    /* The budget has to hold the old table beside the new one. */
    if (table_bytes(3 * aggregator->capacity) > aggregator->budget) {
        return false;
    }
    grow(aggregator);
    return true;
}

static __uint128_t sort_key(const struct aggregator_slot *slot)
{
    return (__uint128_t)__builtin_bswap64(slot->key[0]) << 64 | __builtin_bswap64(slot->key[1]);
}

/* Into `to`, which may be `from`. */
static void insertion_sort(const struct aggregator_slot *from, struct aggregator_slot *to,
                           size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct aggregator_slot slot = from[i];
        size_t at = i;
        for (; at > 0 && sort_key(&to[at - 1]) > sort_key(&slot); at--) {
            to[at] = to[at - 1];
        }
        to[at] = slot;
    }
}

/*
 * A radix sort of the slots themselves, which padding and the length byte put in key order. Each
 * pass moves them to the other array; they end up in whichever of the two is `home`.
 */
static void sort_slots(struct aggregator_slot *slots, struct aggregator_slot *other,
                       struct aggregator_slot *home, size_t count, size_t byte)
{
    if (count <= FEW) {
        insertion_sort(slots, home, count);
        return;
    }
    uint32_t ends[256] = {0};
    for (size_t i = 0; i < count; i++) {
        ends[((const uint8_t *)slots[i].key)[byte]]++;
    }
    if (ends[((const uint8_t *)slots[0].key)[byte]] == count) {
        sort_slots(slots, other, home, count, byte + 1);
        return;
    }
    for (uint32_t bucket = 0, start = 0; bucket < 256; bucket++) {
        uint32_t size = ends[bucket];
        ends[bucket] = start;
        start += size;
    }
    for (size_t i = 0; i < count; i++) {
        other[ends[((const uint8_t *)slots[i].key)[byte]]++] = slots[i];
    }
    for (uint32_t bucket = 0, start = 0; start < count; start = ends[bucket++]) {
        if (ends[bucket] > start) {
            sort_slots(other + start, slots + start, home + start, ends[bucket] - start, byte + 1);
        }
    }
}

/* The table is at most about half full, so it has room to be sorted in. */
void aggregator_flush(struct aggregator *aggregator)
{
    fold_queue(aggregator, aggregator->op);
    if (aggregator->count == 0) {
        return;
    }
    struct aggregator_slot *slots = aggregator->queue->slots;
    for (size_t i = 0, count = 0; count < aggregator->count; i++) {
        slots[count] = slots[i];
        count += slots[i].key[1] != 0;
    }
    sort_slots(slots, slots + aggregator->count, slots, aggregator->count, 0);
    for (const struct aggregator_slot *slot = slots; slot < slots + aggregator->count; slot++) {
        run_writer_add((struct change){CHANGE_EMIT, slice_of(slot->key, slot->key[1] >> 56),
                                       slice_of(&slot->number, sizeof slot->number)});
    }
    run_writer_end();
    pages_free(slots, table_bytes(aggregator->capacity));
    allocate(aggregator, aggregator->capacity);
    aggregator->count = 0;
}
