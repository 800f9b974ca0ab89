/*
 * Reads a range of a snapshot, forwards, from the table's SST files and memtables themselves, which
 * is several times as fast as RocksDB's iterator.
 *
 * It never fails. Whatever it cannot read or does not fully understand, it hands back as a gap: a
 * range of keys for which the caller must ask RocksDB, which then gives the records or the error.
 */
#pragma once

#include "api/common/records/range.h"
#include "storage/read/snapshot.h"
#include "storage/read/source_merge.h"

struct direct_scan;

/* Borrows the snapshot, whose table must exist. NULL if the whole range is a gap. */
struct direct_scan *direct_scan_new(const struct snapshot *snapshot, const struct range *range,
                                    bool keys_only);
/* NULL is allowed. */
void direct_scan_free(struct direct_scan *scan);

enum direct_scan_status {
    /* The sink is full, or its patience is spent. */
    DIRECT_SCAN_PAUSED,
    /* The next records are those of `gap`, which the caller frees. The scan goes on after it. */
    DIRECT_SCAN_GAP,
    DIRECT_SCAN_ENDED,
};

/* It may have added records, whatever it returns. */
enum direct_scan_status direct_scan_read(struct direct_scan *scan, struct record_sink sink,
                                         struct range *gap);

/* The sources that have all the keys of a range, for a reader that merges them itself. */
struct segment {
    struct source *memtables;
    size_t memtable_count;
    struct source *const *files;
    size_t file_count;
    /* As in a `struct source_merge`. */
    uint64_t oldest;
    uint64_t newest;
};

/*
 * In place of reading: ends the range where the segment at its start does. Each range starts after
 * the one before, and the sources stay where the caller left them. False if it is a gap.
 */
bool direct_scan_find_segment(struct direct_scan *scan, struct range *range,
                              struct segment *segment);
