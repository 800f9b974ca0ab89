/*
 * Estimates how much of a database's SST files a compaction would free.
 *
 * RocksDB's figures cannot tell: one small deletion may hide gigabytes, or nothing. So bytes of the
 * files are sampled evenly, and the entry at each is looked for in all that is newer.
 */
#pragma once

#include "storage/rocks/database.h"

struct garbage {
    /* Of all the files. */
    uint64_t total_bytes;
    /* What nobody can read any more. */
    uint64_t dead_bytes;
    /* What only snapshots can read. */
    uint64_t held_bytes;
    /* What range deletions in the memtables may hide. That is only certain after a flush. */
    uint64_t doubtful_bytes;
    /* The keys of the lowest and the highest sample that was dead. */
    struct buffer first;
    struct buffer last;
};

/* False if the files kept changing, or on `stop`. Call garbage_fini either way. */
bool garbage_measure(struct garbage *garbage, struct database *database, enum merge_operator op,
                     const atomic_bool *stop);
void garbage_fini(struct garbage *garbage);
