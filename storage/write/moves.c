#include "storage/write/moves.h"

#include "api/common/records/key_show.h"

#define HELD_BYTES (8 * MIB)

void moves_fini(struct moves *moves)
{
    draft_index_clear(&moves->output);
    buffer_fini(&moves->changes);
}

bool moves_add(struct moves *moves, struct change change, bool is_new, struct error *error)
{
    buffer_append_sized(&moves->changes, change.key);
    buffer_append_byte(&moves->changes, change.kind == CHANGE_DELETE ? (uint8_t)-1 : is_new);
    buffer_append_sized(&moves->changes, change.value);
    moves->count++;
    return moves->changes.len < HELD_BYTES || moves_draft(moves, error);
}

/* What follows a key in `changes`. Gives the change in the count of records. */
static int read_move(struct slice key, struct slice *value)
{
    const char *after = key.data + key.len;
    *value = slice_of(after + 1 + sizeof(uint32_t), load_u32(after + 1));
    return (int8_t)after[0];
}

/* One record may leave a key as another takes it. */
static bool draft_key(struct moves *moves, size_t part, const struct draft_lookup **next,
                      const struct draft_lookup *end, struct error *error)
{
    struct change change = {.kind = CHANGE_DELETE, .key = (*next)->key};
    int records = draft_lookup_has_value(*next);
    for (; *next < end && slice_equal((*next)->key, change.key); ++*next) {
        struct slice value;
        int growth = read_move((*next)->key, &value);
        records += growth;
        change = growth < 0 ? change : (struct change){CHANGE_SET, change.key, value};
    }
    if (records > 1) {
        return fail_as(error, ERROR_DUPLICATE_KEY,
                       "a row that was written meanwhile and another would both get %s",
                       key_show(moves->columns, change.key).text);
    }
    return draft_add(moves->output.draft, part, change, error);
}

bool moves_draft(struct moves *moves, struct error *error)
{
    if (moves->count == 0) {
        return true;
    }
    struct draft_lookup *lookups = memory_new(moves->count, sizeof *lookups);
    const struct draft_lookup *end = lookups + moves->count;
    struct slice rest = buffer_slice(&moves->changes);
    for (size_t i = 0; i < moves->count; i++) {
        struct slice value;
        slice_take_sized(&rest, &lookups[i].key);
        rest = slice_after(rest, 1);
        slice_take_sized(&rest, &value);
    }
    draft_lookups_sort(lookups, moves->count);
    bool ok = draft_index_find(&moves->output, lookups, moves->count, error);
    size_t part = draft_add_part(moves->output.draft);
    for (const struct draft_lookup *next = lookups; ok && next < end;) {
        ok = draft_key(moves, part, &next, end, error);
    }
    free(lookups);
    moves->changes.len = 0;
    moves->count = 0;
    return ok && draft_finish_part(moves->output.draft, part, error);
}
