/* Finds keys among all the parts of a draft. */
#pragma once

#include "storage/write/draft_keys.h"
#include "storage/write/draft_private.h"

/* What a part has in memory, or one of its files. */
struct draft_piece {
    struct draft_keys keys;
    size_t part;
};

/* One that has only its draft is ready for use. */
struct draft_index {
    struct draft *draft;
    /* The first `open_parts` parts, in their order. Each piece stays where it is. */
    struct draft_piece **pieces;
    size_t piece_count;
    size_t open_parts;
};

struct draft_lookup {
    struct slice key;
    /* For the caller. */
    bool was_deleted;
    /* If the draft has the key: the change that counts, and its part. */
    bool is_found;
    enum change_kind kind;
    size_t part;
};

static inline bool draft_lookup_has_value(const struct draft_lookup *lookup)
{
    return lookup->is_found && lookup->kind != CHANGE_DELETE;
}

/* Leaves it ready for use. Parts must not move from memory to files while it has them. */
void draft_index_clear(struct draft_index *index);
/* Takes in the parts that were added since the last call. They must be finished. */
bool draft_index_update(struct draft_index *index, struct error *error);

void draft_lookups_sort(struct draft_lookup *lookups, size_t count);
/* The lookups are sorted. It updates the index first. */
bool draft_index_find(struct draft_index *index, struct draft_lookup *lookups, size_t count,
                      struct error *error);
