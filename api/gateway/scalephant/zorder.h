/*
 * Orders boxes for their index. A box of n dimensions is a point of 2n, its bounds, and the boxes
 * that overlap a query are the points in a window: low <= the query's high, high >= its low.
 *
 * A box's code interleaves the bits of its bounds, so codes follow a Z-order curve. Boxes of like
 * place and size are neighbours on it, with no grid or extent to choose. The code loses nothing but
 * the sign of a zero, so it tells exactly whether its box overlaps, and if not, where on the curve
 * the window goes on.
 */
#pragma once

#include "api/gateway/scalephant/bbox.h"

enum {
    /* A code leaves out any further ones. */
    ZORDER_MAX_DIMENSIONS = 32,
    ZORDER_MAX_BOUNDS = 2 * ZORDER_MAX_DIMENSIONS,
};

/* Each bound is a number that orders as its float does. */
struct zorder_point {
    uint32_t bounds[ZORDER_MAX_BOUNDS];
};

struct zorder_window {
    size_t count;
    struct zorder_point least;
    struct zorder_point most;
};

/* The bytes of a code. */
size_t zorder_size(size_t dimensions);
/* Boxes here must have passed bbox_check. */
void zorder_append(struct buffer *out, struct bbox box);
void zorder_window_init(struct zorder_window *window, struct bbox query);

enum zorder_place {
    ZORDER_INSIDE,
    /* Outside, with more of the window further on. */
    ZORDER_BEFORE,
    ZORDER_PAST,
};

/* With ZORDER_BEFORE, it appends the first code after `code` that is inside. */
enum zorder_place zorder_locate(const struct zorder_window *window, const char *code,
                                struct buffer *next);
