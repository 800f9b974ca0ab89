#include "api/common/base/arena.h"

#include "api/common/base/memory.h"

#define BLOCK_BYTES (64 * KIB)

struct arena_block {
    struct arena_block *older;
    size_t size;
    char bytes[];
};

static void free_from(struct arena_block **link)
{
    while (*link != NULL) {
        struct arena_block *block = *link;
        *link = block->older;
        free(block);
    }
}

void arena_fini(struct arena *arena)
{
    free_from(&arena->blocks);
}

/* Keeps the newest block, unless it was made for one large text. */
void arena_clear(struct arena *arena)
{
    bool keeps_newest = arena->blocks != NULL && arena->blocks->size == BLOCK_BYTES;
    free_from(keeps_newest ? &arena->blocks->older : &arena->blocks);
    arena->used = 0;
}

char *arena_take(struct arena *arena, size_t size)
{
    if (arena->blocks == NULL || size > arena->blocks->size - arena->used) {
        size_t room = MAX(size, BLOCK_BYTES);
        struct arena_block *block = memory_resize(NULL, sizeof *block + room);
        *block = (struct arena_block){arena->blocks, room};
        arena->blocks = block;
        arena->used = 0;
    }
    arena->used += size;
    return arena->blocks->bytes + arena->used - size;
}

struct slice arena_copy(struct arena *arena, struct slice bytes)
{
    char *copy = arena_take(arena, bytes.len);
    return slice_of(bytes.len > 0 ? memcpy(copy, bytes.data, bytes.len) : copy, bytes.len);
}

bool arena_holds(const struct arena *arena, struct slice bytes)
{
    for (const struct arena_block *block = arena->blocks; block != NULL; block = block->older) {
        uintptr_t offset = (uintptr_t)bytes.data - (uintptr_t)block->bytes;
        if (offset < block->size) {
            return bytes.len <= block->size - offset;
        }
    }
    return false;
}
