/*
 * The first keys of a table's files below level 0. Before 8.5, a RocksDB iterator that steps from
 * one such file into the next drops any read error, and the rest of the level with it. A seek
 * reports the error, so cursors stop at each boundary and seek.
 */
#pragma once

#include <pthread.h>

#include "storage/range.h"
#include "storage/rocks.h"

struct boundaries {
    pthread_mutex_t lock;
    /* Of the set of files that the keys are from; 0 for none. */
    uint64_t version;
    struct slice_list keys;
};

/* Changes whenever the database's set of files does. */
uint64_t boundaries_version(rocksdb_t *db);

void boundaries_init(struct boundaries *boundaries);
/* For when the database closes. They can be used again. */
void boundaries_clear(struct boundaries *boundaries);

/* Narrows the range to its first part, or its last, that has no boundary inside. True if it was
 * cut. */
bool boundaries_narrow(struct boundaries *boundaries, rocksdb_t *db, uint64_t version,
                       struct range *range, bool to_last);
