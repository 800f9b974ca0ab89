/*
 * Turns the entries of a fixed set of sources into records, as RocksDB's iterator would. Of a key's
 * entries, the newest that the snapshot sees decides; if that is a merge operand, older ones are
 * folded in, down to a value or a delete.
 */
#pragma once

#include "api/common/records/chunk.h"
#include "api/common/records/merge.h"
#include "storage/read/source.h"

/* Zero it, then set the first three members. */
struct source_merge {
    enum merge_operator op;
    /* The snapshot's sequence number. Entries above it are passed over. */
    uint64_t newest;
    bool keys_only;
    /* Entries below this sequence number are covered by a range deletion. */
    uint64_t oldest;
    /* It stops before this key, unless it is empty. */
    struct slice end;

    /* The sources that have an entry, as a heap: the smallest key first, and of that the newest. */
    struct source **heap;
    size_t count;
    size_t capacity;

    /* The key that is being resolved, and its operands, the newest first, each before its size. */
    struct buffer key;
    struct buffer operands;
    struct merge merge;
    /* After SOURCE_MERGE_FAILED. */
    struct source *failed;
};

void source_merge_fini(struct source_merge *merge);
void source_merge_clear(struct source_merge *merge);
/* Borrows the source, which must have an entry. */
void source_merge_add(struct source_merge *merge, struct source *source);

/* Where the records go, and when to stop. */
struct record_sink {
    struct chunk_builder *builder;
    uint32_t max_records;
    size_t max_bytes;
    /* How many more entries may be passed over that yield no record. It bounds the time of a call.
     */
    ptrdiff_t patience;
};

enum source_merge_status {
    /* The sink is full, or its patience is spent. */
    SOURCE_MERGE_PAUSED,
    SOURCE_MERGE_ENDED,
    /* After these two, the merge must be cleared. All keys up to the last record are done. */
    SOURCE_MERGE_FAILED,
    /* merge->key has an entry of an unknown type, or too many operands. All below it are done. */
    SOURCE_MERGE_UNRESOLVED,
};

enum source_merge_status source_merge_run(struct source_merge *merge, struct record_sink *sink);
