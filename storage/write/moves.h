/*
 * Lays newer records over output in which they have other keys than in their table. They come in
 * any order, and two of them may turn out to have the same key there.
 */
#pragma once

#include "storage/write/draft_index.h"

/* It is ready for use once it has its columns, and its index has the draft. */
struct moves {
    struct draft_index output;
    /* For each change, its key, a byte for what it adds to the count of records, and its value. */
    struct buffer changes;
    size_t count;
    /* Those of the output, to name a key. */
    const struct schema *columns;
};

void moves_fini(struct moves *moves);
/* A whole value, or the delete of a record that the output has. `is_new` if it lacks the record. */
bool moves_add(struct moves *moves, struct change change, bool is_new, struct error *error);
/* Drafts those that were added, as a further part. */
bool moves_draft(struct moves *moves, struct error *error);
