/* Turns an array of slots, each a short key with numbers, into a sorted run. */
#pragma once

#include <string.h>

#include "jit/combine/aggregator_queue.h"

enum {
    SLOT_KEY_WORDS = 2,
    SLOT_USUAL_WORDS = sizeof(struct aggregator_slot) / sizeof(uint64_t),
    SLOT_MAX_WORDS = 32
};

/* A slot is `width` words, of which the first two are its key. The two slots may be one. */
static inline void slot_copy(uint64_t *to, const uint64_t *from, size_t width)
{
    /* Two moves that may overlap spare the usual widths a loop. */
    for (size_t at = 2; at + 2 < width; at += 2) {
        memmove(to + at, from + at, 2 * sizeof *to);
    }
    uint64_t ends[4] = {from[0], from[1], from[width - 2], from[width - 1]};
    memcpy(to, ends, 2 * sizeof *to);
    memcpy(to + width - 2, ends + 2, 2 * sizeof *to);
}

/* Equal keys stay in their order. As many more slots must follow these. */
void slot_run_sort(uint64_t *slots, size_t count, size_t width);
/* Sends sorted slots as one run. */
void slot_run_send(const struct aggregator_slot *slots, size_t count);
