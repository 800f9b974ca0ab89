/* What use has done to one open database, as far as its keeper (storage/tables/keeper.h) cares. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "storage/rocks/rocks.h"

struct wear {
    /* It was written, or a snapshot that held garbage has gone, since the keeper last looked. */
    atomic_bool needs_look;
    atomic_bool snapshots_hold_garbage;
    /* Comparisons that reads have spent on records that they did not return. */
    _Atomic uint64_t wasted_steps;
    /* Operands that gets have folded, beyond the usual few of each. */
    _Atomic uint64_t folded_operands;
    /* About how many the memtable has. */
    _Atomic size_t range_deletions;
    /* Batches without a change, such as the delete of a range that was empty. */
    _Atomic uint64_t empty_writes;

    pthread_mutex_t lock;
    /* The sequence numbers of the snapshots, which RocksDB does not list. */
    uint64_t *snapshots;
    size_t snapshot_count;
    size_t snapshot_capacity;
};

void wear_init(struct wear *wear);
void wear_fini(struct wear *wear);

static inline void wear_note_change(struct wear *wear)
{
    if (!wear->needs_look) {
        wear->needs_look = true;
    }
}

void wear_add_snapshot(struct wear *wear, uint64_t sequence);
void wear_remove_snapshot(struct wear *wear, uint64_t sequence);
/* Whether a snapshot sees what was written at `written` and was replaced at `replaced`. */
bool wear_has_snapshot(struct wear *wear, uint64_t written, uint64_t replaced);
