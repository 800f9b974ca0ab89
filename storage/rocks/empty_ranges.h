/*
 * Ranges of keys that are known to hold no record, so that a seek need not walk their deletions.
 * The head of a queue is such a range, and grows faster than compactions could clear it.
 *
 * A range is learnt by a seek that is announced first. Every write that the seek may not have seen
 * cuts the range short before it is applied. So a range stays true from the seek on.
 */
#pragma once

#include <stdbool.h>

#include "storage/rocks/version.h"

#ifdef __cplusplus
extern "C" {
#endif

struct empty_ranges;

struct empty_ranges *empty_ranges_new(void);
void empty_ranges_free(struct empty_ranges *ranges);

/* These go round every write. Without a batch, any key may be written. */
void empty_ranges_begin_write(struct empty_ranges *ranges, rocksdb_writebatch_t *batch);
void empty_ranges_end_write(struct empty_ranges *ranges, rocksdb_writebatch_t *batch);

/* Seeks `key` with an iterator that was made before this call, at `sequence` or later. */
void empty_ranges_seek(struct empty_ranges *ranges, rocksdb_iterator_t *iterator, uint64_t sequence,
                       struct version_key key);

/*
 * False if another thread is learning. Otherwise make an iterator of the present state, and pass it
 * to empty_ranges_learn. An empty `end` is no bound.
 */
bool empty_ranges_announce(struct empty_ranges *ranges, struct version_range within);
/* `sequence` is the latest one after the iterator was made. */
void empty_ranges_learn(struct empty_ranges *ranges, rocksdb_iterator_t *iterator,
                        uint64_t sequence);

#ifdef __cplusplus
}
#endif
