#include "jit/combine/slot_run.h"

#include "jit/combine/run_writer.h"

#define ALWAYS_INLINE __attribute__((always_inline)) inline

enum {
    FEW = 32,
    KEY_BYTES = 16
};

static __uint128_t sort_key(const uint64_t *slot)
{
    return (__uint128_t)__builtin_bswap64(slot[0]) << 64 | __builtin_bswap64(slot[1]);
}

static ALWAYS_INLINE void move(uint64_t *to, const uint64_t *from, size_t width)
{
    if (width == SLOT_USUAL_WORDS) {
        memcpy(to, from, SLOT_USUAL_WORDS * sizeof *to);
    } else {
        slot_copy(to, from, width);
    }
}

/* Into `to`, which may be `from`. */
static ALWAYS_INLINE void insertion_sort(const uint64_t *from, uint64_t *to, size_t count,
                                         size_t width)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t slot[SLOT_MAX_WORDS];
        move(slot, from + i * width, width);
        uint64_t *at = to + i * width;
        for (; at > to && sort_key(at - width) > sort_key(slot); at -= width) {
            move(at, at - width, width);
        }
        move(at, slot, width);
    }
}

static void sort_slots(uint64_t *slots, uint64_t *other, uint64_t *home, size_t count, size_t byte,
                       size_t width);

/*
 * A radix sort of the slots themselves, which padding and the length byte put in key order. Each
 * pass moves them to the other array; they end up in whichever of the two is `home`.
 */
static ALWAYS_INLINE void sort_pass(uint64_t *slots, uint64_t *other, uint64_t *home, size_t count,
                                    size_t byte, size_t width)
{
    /* Past the last byte the keys are equal, which insertion sort is quick with. */
    if (count <= FEW || byte == KEY_BYTES) {
        insertion_sort(slots, home, count, width);
        return;
    }
    uint32_t ends[256] = {0};
    for (size_t i = 0; i < count; i++) {
        ends[((const uint8_t *)(slots + i * width))[byte]]++;
    }
    if (ends[((const uint8_t *)slots)[byte]] == count) {
        sort_slots(slots, other, home, count, byte + 1, width);
        return;
    }
    for (uint32_t bucket = 0, start = 0; bucket < 256; bucket++) {
        uint32_t size = ends[bucket];
        ends[bucket] = start;
        start += size;
    }
    for (const uint64_t *slot = slots; slot < slots + count * width; slot += width) {
        move(other + ends[((const uint8_t *)slot)[byte]]++ * width, slot, width);
    }
    for (uint32_t bucket = 0, start = 0; start < count; start = ends[bucket++]) {
        size_t at = start * width;
        if (ends[bucket] > start) {
            sort_slots(other + at, slots + at, home + at, ends[bucket] - start, byte + 1, width);
        }
    }
}

/* The constant lets the compiler make a sort for slots with one number. */
static void sort_slots(uint64_t *slots, uint64_t *other, uint64_t *home, size_t count, size_t byte,
                       size_t width)
{
    if (width == SLOT_USUAL_WORDS) {
        sort_pass(slots, other, home, count, byte, SLOT_USUAL_WORDS);
    } else {
        sort_pass(slots, other, home, count, byte, width);
    }
}

void slot_run_sort(uint64_t *slots, size_t count, size_t width)
{
    sort_slots(slots, slots + count * width, slots, count, 0, width);
}

void slot_run_send(const struct aggregator_slot *slots, size_t count)
{
    for (const struct aggregator_slot *slot = slots; slot < slots + count; slot++) {
        run_writer_add((struct change){CHANGE_EMIT, slice_of(slot->key, slot->key[1] >> 56),
                                       slice_of(&slot->number, sizeof slot->number)});
    }
    run_writer_end();
}
