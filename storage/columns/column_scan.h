/*
 * Reads a range of a snapshot in portions (api/common/records/portion.h): by columns where an SST
 * file has most of the keys, and as records elsewhere. The rows are exactly those of a cursor.
 *
 * It makes the column copies that it lacks, so a first read costs about what a cursor and a decoder
 * do. For use by one thread at a time. Like a cursor, it holds no memtable for long.
 */
#pragma once

#include <stdatomic.h>

#include "api/common/records/portion.h"
#include "api/common/records/range.h"
#include "api/common/records/schema.h"
#include "storage/read/snapshot.h"

/* Borrows the snapshot, its columns, and `stop`, which fails a read once it is true. */
struct column_scan *column_scan_new(const struct snapshot *snapshot, const struct schema *columns,
                                    const atomic_bool *stop);
/* NULL is allowed. */
void column_scan_free(struct column_scan *scan);

/* From now on, a portion has a stripe only if that has a vector of this column. */
void column_scan_want(struct column_scan *scan, size_t column);
size_t column_scan_wanted(const struct column_scan *scan, const size_t **columns);
/* From now on, portions have only records. */
void column_scan_want_records(struct column_scan *scan);

/* Turns to this range, whatever it was reading. */
void column_scan_start(struct column_scan *scan, const struct range *range);
/* What is left of the range. A start on it goes on after the last portion. */
const struct range *column_scan_rest(const struct column_scan *scan);
bool column_scan_done(const struct column_scan *scan);
/* The portion lasts until the next read or start. It may be empty. */
bool column_scan_read(struct column_scan *scan, struct portion *portion, struct error *error);

/* These are for the last portion's stripe. */

/*
 * The bytes for vector_open, which last as the portion does. The column is wanted from now on. They
 * are empty only if it was not wanted before the read, and cannot be had.
 */
struct slice column_scan_vector(struct column_scan *scan, size_t column);
bool column_scan_key(struct column_scan *scan, uint32_t row, struct buffer *key,
                     struct error *error);
/* Adds the records of the rows from this one on, until the builder has `max_bytes`. */
bool column_scan_records(struct column_scan *scan, uint32_t row, struct chunk_builder *records,
                         size_t max_bytes, struct error *error);
