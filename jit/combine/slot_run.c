#include "jit/combine/slot_run.h"

#include "jit/combine/run_writer.h"

enum {
    FEW = 32
};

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
    /* Past the last byte the keys are equal, which insertion sort is quick with. */
    if (count <= FEW || byte == sizeof slots->key) {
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

void slot_run_send(struct aggregator_slot *slots, size_t count)
{
    sort_slots(slots, slots + count, slots, count, 0);
    for (const struct aggregator_slot *slot = slots; slot < slots + count; slot++) {
        run_writer_add((struct change){CHANGE_EMIT, slice_of(slot->key, slot->key[1] >> 56),
                                       slice_of(&slot->number, sizeof slot->number)});
    }
    run_writer_end();
}
