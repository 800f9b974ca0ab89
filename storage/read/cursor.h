/* The one way to read a range: a cursor fills chunks, from the chunk cache where that has the
 * snapshot's records and from RocksDB elsewhere. For use by one thread at a time. */
#pragma once

#include <stdatomic.h>

#include "storage/read/snapshot.h"
#include "storage/tables/chunk_cache.h"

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
/* Records `first` to `end` - 1 of a chunk. */
struct chunk_span {
    struct chunk chunk;
    uint32_t first;
    uint32_t end;
    /* Where the packed chunk is; NULL if it is in the caller's builder. */
    const struct segment *segment;
    size_t offset;
};

/*
 * For a cursor that selects its whole range: gives a chunk from the cache, or else fills the
 * builder with about `max_bytes`, which it also caches if `keep`. Valid until the next call.
 * span->end is 0 once there is no more.
 */
bool cursor_borrow(struct cursor *cursor, struct chunk_builder *builder, size_t max_bytes,
                   bool keep, struct chunk_span *span, struct error *error);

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
