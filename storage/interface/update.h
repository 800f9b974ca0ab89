/*
 * Writes of one key that depend on its value. Those that come at the same time are decided one
 * after the other and written as one batch, so they share a sync. Nobody sees any of them, and no
 * caller returns, before that batch is applied.
 */
#pragma once

#include "storage/interface/small_write.h"

struct update;

/*
 * It may run on another thread. `current` is NULL for a missing key. It sets `writes` and `change`:
 * a whole value or a delete, which must last until update_apply returns.
 */
typedef bool update_decider(struct update *update, enum merge_operator op,
                            const struct slice *current, struct error *error);

struct update {
    struct slice key;
    /* The update, and the value that it was decided on, are on disk when it returns. */
    bool syncs;
    update_decider *decide;
    bool writes;
    struct change change;

    /* For update.c. */
    struct update *next;
    struct error *error;
    bool has_ended;
    bool has_succeeded;
};

/* Commits the update through `write`, which has no changes yet, or through that of another. */
bool update_apply(struct small_write *write, struct update *update, struct error *error);
