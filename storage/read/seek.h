/* Starts an iterator past the deletions that are known, and reports those that it still meets. */
#pragma once

#include "api/common/records/range.h"
#include "storage/rocks/database.h"

/*
 * Makes an iterator with these options, which have `bounds` and `snapshot` (or NULL), and moves it
 * to its first record. Check it with read_watch.h, and free it with rocksdb_iter_destroy.
 */
rocksdb_iterator_t *seek_first(struct database *database, const rocksdb_readoptions_t *options,
                               const rocksdb_snapshot_t *snapshot, const struct range *bounds,
                               bool reverse);

/* After an iterator has moved over `records`, from when rocks_count_comparisons gave `since`. */
void seek_note_cost(struct database *database, uint64_t since, uint64_t records);
