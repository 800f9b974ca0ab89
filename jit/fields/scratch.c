#include "jit/fields/scratch.h"

#include "jit/sandbox/port.h"

struct scratch {
    uint64_t moment;
    /* A bit for each room that has something. */
    unsigned in_use;
    struct arena rooms[COLUMN_TYPES];
};

static struct scratch brief;
static struct scratch kept;
static bool tracks_origins;

void scratch_track_origins(void)
{
    tracks_origins = true;
}

bool scratch_tracks_origins(void)
{
    return tracks_origins;
}

static struct arena *room_at(struct scratch *scratch, uint64_t moment, enum column_type origin)
{
    for (; moment != scratch->moment && scratch->in_use != 0;
         scratch->in_use &= scratch->in_use - 1) {
        arena_clear(&scratch->rooms[__builtin_ctz(scratch->in_use)]);
    }
    scratch->moment = moment;
    scratch->in_use |= 1U << origin;
    return &scratch->rooms[origin];
}

/* The NULs around a text that has an origin tell it from its parts. */
static struct slice copy_to(struct scratch *scratch, uint64_t moment, struct slice text,
                            enum column_type origin)
{
    if (text.data == NULL) {
        return slice_of(NULL, 0);
    }
    if (!tracks_origins || origin == COLUMN_TEXT || origin >= COLUMN_TYPES) {
        return arena_copy(room_at(scratch, moment, COLUMN_TEXT), text);
    }
    char *copy = arena_take(room_at(scratch, moment, origin), text.len + 2) + 1;
    copy[-1] = '\0';
    copy[text.len] = '\0';
    return slice_of(memcpy(copy, text.data, text.len), text.len);
}

static enum column_type origin_in(const struct scratch *scratch, struct slice text)
{
    for (unsigned rest = scratch->in_use & ~(1U << COLUMN_TEXT); rest != 0; rest &= rest - 1) {
        enum column_type origin = (enum column_type)__builtin_ctz(rest);
        if (arena_holds(&scratch->rooms[origin], slice_of(text.data - 1, text.len + 2))) {
            return text.data[-1] == '\0' && text.data[text.len] == '\0' ? origin : COLUMN_TEXT;
        }
    }
    return COLUMN_TEXT;
}

enum column_type scratch_origin(struct slice text)
{
    if (!tracks_origins || text.data == NULL) {
        return COLUMN_TEXT;
    }
    enum column_type origin = origin_in(&brief, text);
    return origin != COLUMN_TEXT ? origin : origin_in(&kept, text);
}

struct arena *scratch_brief(void)
{
    return room_at(&brief, port_moment(), COLUMN_TEXT);
}

struct slice scratch_copy(struct slice text, enum column_type origin)
{
    return copy_to(&brief, port_moment(), text, origin);
}

struct slice scratch_keep(struct slice text, uint64_t serial)
{
    return copy_to(&kept, serial, text, scratch_origin(text));
}
