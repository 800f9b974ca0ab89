/*
 * What a database consists of at one moment: its SST files and its memtables. None of them is
 * deleted while the version is held, and together they have every write that came before it.
 */
#pragma once

#include <rocksdb/c.h>
#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

struct version_key {
    const char *data;
    size_t len;
};

struct version_file {
    uint64_t number;
    uint64_t size;
    uint64_t largest_sequence;
    /* Both inclusive. */
    struct version_key smallest;
    struct version_key largest;
};

/* From `start` up to but not including `end`. */
struct version_range {
    struct version_key start;
    struct version_key end;
};

struct version_memtable;

struct version {
    /* By their smallest keys. */
    const struct version_file *files;
    size_t file_count;
    struct version_memtable *const *memtables;
    size_t memtable_count;
    /*
     * RocksDB does not show the range deletions in its memtables. These ranges cover all of them,
     * and maybe more.
     */
    const struct version_range *hidden_deletions;
    size_t hidden_deletion_count;
};

struct version_tracker;

/* For the one database that will be opened with these options, and that it must outlive. */
struct version_tracker *version_tracker_new(rocksdb_options_t *options);
void version_tracker_free(struct version_tracker *tracker);
/* Must be told of a batch before it is written. */
void version_tracker_note(struct version_tracker *tracker, rocksdb_t *db,
                          rocksdb_writebatch_t *batch);

/*
 * Both may free an iterator, so call them through database.h. The first gives NULL if the files
 * changed again and again meanwhile.
 */
struct version *version_new(struct version_tracker *tracker, rocksdb_t *db);
void version_free(struct version *version);

uint64_t version_sequence_of(const rocksdb_snapshot_t *snapshot);

/* An entry of a memtable. It lasts as long as the version. Its key ends in a tag, as in a file. */
struct version_entry {
    struct version_key key;
    struct version_key value;
};

/* Each memtable has one position, which these move. False at its end. */
bool version_memtable_seek(struct version_memtable *memtable, struct version_key key,
                           struct version_entry *entry);
bool version_memtable_next(struct version_memtable *memtable, struct version_entry *entry);

#ifdef __cplusplus
}
#endif
