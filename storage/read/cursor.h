/*
 * The one way to read a range: a cursor fills chunks. Long forward reads come from a direct scan,
 * and all else from RocksDB's iterator. For use by one thread at a time.
 *
 * However slowly it is read, it holds no memtable or file for long: it drops its view of the table,
 * and finds its place in the snapshot again (idlers.h).
 */
#pragma once

#include <stdatomic.h>

#include "api/common/records/chunk.h"
#include "api/common/records/range.h"
#include "storage/read/snapshot.h"

#define CURSOR_NO_LIMIT UINT64_MAX

/* Which records of the range to give. The cursor copies all that it needs from this. */
struct selection {
    struct slice key_filter;
    struct slice value_filter;
    /* Both count the records that pass the filters. */
    uint64_t skip;
    uint64_t limit;
    bool reverse;
    bool keys_only;
    /* Leaves the blocks that it reads in the block cache. For short scans. */
    bool fill_cache;
    /* If set and true, reading fails. It must outlive the cursor. */
    const atomic_bool *stop;
};

struct cursor;

/* Borrows the table and the snapshot. Without a snapshot it reads the table as it is now. */
struct cursor *cursor_new(struct table *table, const struct snapshot *snapshot,
                          const struct range *range, const struct selection *selection);
/* NULL is allowed. */
void cursor_free(struct cursor *cursor);

/* Adds records until the builder has `max_records` or `max_bytes`, or none is left. */
bool cursor_fill(struct cursor *cursor, struct chunk_builder *builder, uint32_t max_records,
                 size_t max_bytes, struct error *error);
/* Gives some more records, which last until the next call. It may give none. */
bool cursor_read(struct cursor *cursor, struct chunk *records, struct error *error);
/* True once it is known that no record is left. */
bool cursor_done(const struct cursor *cursor);

/* Counts what is left. `last_key`, unless NULL, gets the key of the last record. */
bool cursor_count(struct cursor *cursor, uint64_t *count, struct buffer *last_key,
                  struct error *error);

/* Narrows a range to its first `limit` records. */
bool cursor_limit_range(struct table *table, const struct snapshot *snapshot, struct range *range,
                        uint64_t limit, const atomic_bool *stop, struct error *error);
/* The first or last key of a range; empty if the range has none. */
bool cursor_edge_key(struct table *table, const struct snapshot *snapshot,
                     const struct range *range, bool last, struct buffer *key, struct error *error);
/* Whether the table has no records just now. */
bool table_is_empty(struct table *table, bool *is_empty, struct error *error);
