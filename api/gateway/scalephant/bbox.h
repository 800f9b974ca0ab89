/* A bounding box: for each dimension a closed interval, as two 32-bit floats, low then high. */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

enum {
    BBOX_INTERVAL_SIZE = 8
};

/* Borrows its bytes. It may have none, and is then called empty. */
struct bbox {
    struct slice bytes;
    bool is_little_endian;
};

static inline size_t bbox_dimensions(struct bbox box)
{
    return box.bytes.len / BBOX_INTERVAL_SIZE;
}

/* Bound 2d is the low end of dimension d, and 2d + 1 the high end. */
float bbox_bound(struct bbox box, size_t index);
/* Refuses a part of an interval, NaN, and a low end above its high end. */
bool bbox_check(struct bbox box, struct error *error);
/* As bbox_check, for a tuple's box, which is empty or has the dimensions of its table. */
bool bbox_check_for(struct bbox box, size_t dimensions, struct error *error);
/* An empty query finds every box. Any other finds those of its dimensions that it touches. */
bool bbox_finds(struct bbox query, struct bbox box);
void bbox_append(struct buffer *out, struct bbox box, bool as_little_endian);
