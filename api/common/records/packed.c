#include "api/common/records/packed.h"

enum {
    /* Any wider number could straddle nine bytes, so it takes all of eight. */
    MOST_PACKED_BITS = 57,
    /* Four numbers this narrow lie within one load. */
    NARROW_BITS = 15,
    LANES = 4
};

typedef uint64_t lanes __attribute__((vector_size(LANES * sizeof(uint64_t))));

static unsigned width_of(int64_t least, int64_t greatest)
{
    uint64_t spread = (uint64_t)greatest - (uint64_t)least;
    unsigned width = spread == 0 ? 0 : 64 - (unsigned)__builtin_clzll(spread);
    return width <= MOST_PACKED_BITS ? width : 64;
}

/* Whole groups, and room for a load at the last number. */
static size_t size_of(size_t count, unsigned width)
{
    return howmany(count, PACKED_GROUP) * width + sizeof(uint64_t);
}

void packed_append(struct buffer *out, const int64_t *numbers, size_t count)
{
    int64_t least = count > 0 ? numbers[0] : 0;
    int64_t greatest = least;
    for (size_t i = 0; i < count; i++) {
        least = MIN(least, numbers[i]);
        greatest = MAX(greatest, numbers[i]);
    }
    buffer_append(out, slice_of(&least, sizeof least));
    buffer_append(out, slice_of(&greatest, sizeof greatest));
    unsigned width = width_of(least, greatest);
    size_t size = size_of(count, width);
    char *bits = memset(buffer_extend(out, size), 0, size);
    uint64_t pending = 0;
    unsigned used = 0;
    for (size_t i = 0; width > 0 && i < count; i++) {
        pending |= ((uint64_t)numbers[i] - (uint64_t)least) << used;
        memcpy(bits, &pending, sizeof pending);
        used += width;
        bits += used / 8;
        pending = used < 64 ? pending >> (used & ~7U) : 0;
        used %= 8;
    }
}

struct packed packed_take(struct slice *rest, size_t count)
{
    struct packed packed = {.least = (int64_t)load_u64(rest->data),
                            .greatest = (int64_t)load_u64(rest->data + sizeof(int64_t)),
                            .bits = rest->data + 2 * sizeof(int64_t)};
    packed.width = width_of(packed.least, packed.greatest);
    *rest = slice_after(*rest, 2 * sizeof(int64_t) + size_of(count, packed.width));
    return packed;
}

/* A group takes `width` bytes, so each of its numbers is at the same place in every group. */
__attribute__((always_inline)) static inline void unpack(const struct packed *packed, size_t first,
                                                         size_t count, int64_t *out, bool is_narrow)
{
    size_t width = packed->width;
    uint64_t mask = packed_mask(packed->width);
    uint64_t least = (uint64_t)packed->least;
    size_t bytes[PACKED_GROUP];
    lanes shifts[PACKED_GROUP / LANES];
    for (size_t i = 0; i < PACKED_GROUP; i++) {
        bytes[i] = (is_narrow ? i / LANES * LANES : i) * width / 8;
        shifts[i / LANES][i % LANES] = i * width - 8 * bytes[i];
    }
    const char *group = packed->bits + first / PACKED_GROUP * width;
    for (size_t done = 0; done < count; done += PACKED_GROUP, group += width) {
#pragma GCC unroll 2
        for (size_t i = 0; i < PACKED_GROUP; i += LANES) {
            uint64_t word = load_u64(group + bytes[i]);
            lanes numbers = {word, word, word, word};
            if (!is_narrow) {
                numbers = (lanes){word, load_u64(group + bytes[i + 1]),
                                  load_u64(group + bytes[i + 2]), load_u64(group + bytes[i + 3])};
            }
            numbers = (numbers >> shifts[i / LANES] & mask) + least;
            memcpy(out + done + i, &numbers, sizeof numbers);
        }
    }
}

__attribute__((target("avx2"))) static void
unpack_with_avx2(const struct packed *packed, size_t first, size_t count, int64_t *out)
{
    if (packed->width <= NARROW_BITS) {
        unpack(packed, first, count, out, true);
    } else {
        unpack(packed, first, count, out, false);
    }
}

void packed_unpack(const struct packed *packed, size_t first, size_t count, int64_t *out)
{
    if (__builtin_cpu_supports("avx2")) {
        unpack_with_avx2(packed, first, count, out);
    } else {
        unpack(packed, first, count, out, false);
    }
}
