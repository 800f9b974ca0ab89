/* Integers in as few bits as their spread needs: each is stored as its distance from the least. */
#pragma once

#include "api/common/base/buffer.h"

enum {
    /* Unpacking starts at a multiple of this many, and writes up to the next. */
    PACKED_GROUP = 8
};

/* A view. */
struct packed {
    int64_t least;
    int64_t greatest;
    unsigned width;
    const char *bits;
};

void packed_append(struct buffer *out, const int64_t *numbers, size_t count);
/* Takes what packed_append wrote for `count` numbers off the front of `rest`. */
struct packed packed_take(struct slice *rest, size_t count);

static inline uint64_t packed_mask(unsigned width)
{
    return width < 64 ? ((uint64_t)1 << width) - 1 : UINT64_MAX;
}

static inline int64_t packed_get(const struct packed *packed, size_t index)
{
    size_t bit = index * packed->width;
    uint64_t distance = load_u64(packed->bits + bit / 8) >> bit % 8 & packed_mask(packed->width);
    return (int64_t)((uint64_t)packed->least + distance);
}

void packed_unpack(const struct packed *packed, size_t first, size_t count, int64_t *out);
