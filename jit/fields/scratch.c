#include "jit/fields/scratch.h"

#include "api/common/base/memory.h"
#include "jit/fields/csv_cells.h"
#include "jit/sandbox/port.h"

#define BLOCK_BYTES (64 * KIB)

struct scratch_block {
    struct scratch_block *older;
    size_t size;
    char bytes[];
};

static struct scratch brief;

/* Keeps the newest block, unless it was made for one large text. */
static void clear(struct scratch *scratch)
{
    struct scratch_block **link = &scratch->blocks;
    if (*link != NULL && (*link)->size == BLOCK_BYTES) {
        link = &(*link)->older;
    }
    while (*link != NULL) {
        struct scratch_block *block = *link;
        *link = block->older;
        free(block);
    }
    scratch->used = 0;
}

char *scratch_take(struct scratch *scratch, uint64_t moment, size_t size)
{
    if (moment != scratch->moment) {
        scratch->moment = moment;
        clear(scratch);
    }
    if (scratch->blocks == NULL || size > scratch->blocks->size - scratch->used) {
        size_t room = MAX(size, BLOCK_BYTES);
        struct scratch_block *block = memory_resize(NULL, sizeof *block + room);
        *block = (struct scratch_block){scratch->blocks, room};
        scratch->blocks = block;
        scratch->used = 0;
    }
    scratch->used += size;
    return scratch->blocks->bytes + scratch->used - size;
}

struct slice scratch_copy(struct scratch *scratch, uint64_t moment, struct slice text)
{
    if (text.data == NULL || text.data == csv_cells_null) {
        return slice_of(text.data, 0);
    }
    return slice_of(memcpy(scratch_take(scratch, moment, text.len), text.data, text.len), text.len);
}

char *scratch_take_brief(size_t size)
{
    return scratch_take(&brief, port_moment(), size);
}

struct slice scratch_copy_brief(struct slice text)
{
    return scratch_copy(&brief, port_moment(), text);
}
