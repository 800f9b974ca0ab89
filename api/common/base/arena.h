/* Room for short-lived bytes. Nothing in it moves, and all is freed at once. */
#pragma once

#include "api/common/base/slice.h"

/* A zeroed one is empty. */
struct arena {
    struct arena_block *blocks;
    size_t used;
};

void arena_fini(struct arena *arena);
/* Frees all that was taken, and keeps a little memory for the next use. */
void arena_clear(struct arena *arena);

/* Never NULL. */
char *arena_take(struct arena *arena, size_t size);
struct slice arena_copy(struct arena *arena, struct slice bytes);
/* Whether these very bytes are in its memory. */
bool arena_holds(const struct arena *arena, struct slice bytes);
