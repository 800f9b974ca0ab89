/*
 * Gives disk space back, and keeps reads cheap, without being asked.
 *
 * About a second after a table has changed, the keeper measures it and does what the figures call
 * for. Each chore frees about as much as it writes, or saves readers as much as it costs:
 *
 * - It flushes memtables, if their write-ahead log is large beside the table.
 * - It flushes them too if gets have folded many operands, as a flush joins those of each key.
 * - It compacts the keys that have the dead bytes, if those are a large share (garbage.h).
 * - It compacts the table, if reads have wasted as much work on dead records as that takes.
 * - It joins small files that are neighbours.
 * - It closes a table whose MANIFEST is long, or whose log is full of writes that changed nothing,
 *   as the next opening starts both afresh.
 *
 * A table that closes before its turn is opened again for that, and so is each after a start.
 * The keeper is no user of a table: whoever closes it stops the chore. Only the limit of open
 * tables passes it over, or a chore that takes longer than the table stays open would never end.
 */
#pragma once

#include <stdatomic.h>

#include "storage/tables/store.h"

/* What the keeper notes in each table. It is under the store's lock, or the keeper's if tended. */
struct care {
    /* The database that a thread of the keeper is working on, or NULL. */
    struct database *tended;
    atomic_bool must_stop;
    int64_t next_look_ms;
    /* Since when the log is too large, or 0. */
    int64_t long_log_since_ms;
    /* The database's sequence number at the last look. */
    uint64_t sequence;
    /* How many wasted steps a compaction is worth, beyond the least. */
    uint64_t steps_to_compact;
    /* If the keeper opened the table, its `last_use` then. */
    uint64_t visit;
    bool must_reopen;
};

/* Once the store is prepared. */
bool keeper_start(struct store *store, struct error *error);
/* Ends the chores, and takes no more. The keeper need not have started. */
void keeper_stop(struct store *store);

/* Before an open table closes: returns once the keeper has let go of it. */
void keeper_dismiss(struct table *table);
