/*
 * Tells which keys of a table were written since some moment, so that a job can avoid undoing those
 * writes. While a table is watched, each write notes its keys in pages that all its watches share.
 * Full pages go to disk. A restart ends all watches.
 */
#pragma once

#include "api/common/records/range.h"
#include "storage/read/snapshot.h"

struct watch;

/* Borrows the table, and starts between two writes. */
struct watch *watch_new(struct table *table);
/* Another watch that is at the same point. */
struct watch *watch_copy(const struct watch *other);
/* NULL is allowed. */
void watch_free(struct watch *watch);

struct table *watch_table(const struct watch *watch);
/* A number for the table's state when the watch began. Every write changes it, and no restart. */
uint64_t watch_version(const struct watch *watch);
/* The same for now; the caller holds writes. Each key of a write batch raises it by one. */
uint64_t watch_present_version(const struct table *table);
/* Takes a snapshot, and starts the watch afresh at the very same moment. */
struct snapshot *watch_take_snapshot(struct watch *watch);

enum watched_kind {
    WATCHED_PUT,
    WATCHED_DELETE,
    /* The keys from `key` to before `end`, which is empty for no bound, were deleted. */
    WATCHED_RANGE,
    /* `key` is the path of an SST file, all of whose keys were written. */
    WATCHED_FILE,
};

struct watched {
    enum watched_kind kind;
    struct slice key;
    struct slice end;
};

/*
 * Visits the writes since the last call, and stops at the first false. Only a caller that holds
 * writes is sure to get them all.
 */
typedef bool watch_visitor(void *context, struct watched write, struct error *error);
bool watch_drain(struct watch *watch, watch_visitor *visit, void *context, struct error *error);

/* For writers, which hold the write lock. */

struct rocksdb_writebatch_t;
void watch_note_batch(struct table *table, struct rocksdb_writebatch_t *batch);
/* It counts as a delete of every key in the range, whether or not the table had that. */
void watch_note_range(struct table *table, const struct range *range);
/* Before the file is ingested, which takes it away. */
void watch_note_file(struct table *table, const char *path);
