/* Finds keys among all the parts of a stage. */
#pragma once

#include "storage/write/stage_private.h"
#include "storage/write/staged_keys.h"

/* What a part has in memory, or one of its files. */
struct stage_piece {
    struct staged_keys keys;
    size_t part;
};

/* One that has only its stage is ready for use. */
struct stage_index {
    struct stage *stage;
    /* The first `open_parts` parts, in their order. Each piece stays where it is. */
    struct stage_piece **pieces;
    size_t piece_count;
    size_t open_parts;
};

struct stage_lookup {
    struct slice key;
    /* For the caller. */
    bool was_deleted;
    /* If the stage has the key: the change that counts, and its part. */
    bool is_found;
    enum change_kind kind;
    size_t part;
};

static inline bool stage_lookup_has_value(const struct stage_lookup *lookup)
{
    return lookup->is_found && lookup->kind != CHANGE_DELETE;
}

/* Leaves it ready for use. Parts must not move from memory to files while it has them. */
void stage_index_clear(struct stage_index *index);
/* Takes in the parts that were added since the last call. They must be finished. */
bool stage_index_update(struct stage_index *index, struct error *error);

void stage_lookups_sort(struct stage_lookup *lookups, size_t count);
/* The lookups are sorted. It updates the index first. */
bool stage_index_find(struct stage_index *index, struct stage_lookup *lookups, size_t count,
                      struct error *error);
