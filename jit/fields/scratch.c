#include "jit/fields/scratch.h"

#include "jit/sandbox/port.h"

const char csv_cells_null[1];

static struct scratch brief;

bool csv_cells_is_null(const char *data)
{
    return data == csv_cells_null;
}

static struct arena *room_at(struct scratch *scratch, uint64_t moment)
{
    if (moment != scratch->moment && scratch->room.used > 0) {
        arena_clear(&scratch->room);
    }
    scratch->moment = moment;
    return &scratch->room;
}

struct arena *scratch_brief(void)
{
    return room_at(&brief, port_moment());
}

struct slice scratch_copy(struct scratch *scratch, uint64_t moment, struct slice text)
{
    if (text.data == NULL || text.data == csv_cells_null) {
        return slice_of(text.data, 0);
    }
    return arena_copy(room_at(scratch, moment), text);
}

char *scratch_take_brief(size_t size)
{
    return arena_take(scratch_brief(), size);
}

struct slice scratch_copy_brief(struct slice text)
{
    return scratch_copy(&brief, port_moment(), text);
}
