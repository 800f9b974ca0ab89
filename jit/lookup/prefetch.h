/*
 * Hides the two cache misses of a look-up in a large index, which cost more than all else in a
 * join.
 *
 * A mapper asks for one key at a time, and waits for it. But that key is nearly always the same
 * field of each record. So the field is learnt from one call, and is looked up ahead in the records
 * to come, only to bring their part of the index into the cache. A wrong guess changes no result.
 */
#pragma once

#include "api/common/records/chunk.h"
#include "jit/lookup/probe.h"

/* Records are mapped in batches of this many. */
enum {
    PREFETCH_BATCH = 16
};

/* A zeroed one has learnt nothing. */
struct prefetcher {
    enum {
        FIELD_UNKNOWN,
        /* After `position` delimiters, and up to the next. */
        FIELD_DELIMITED,
        /* `len` bytes from `position` on. */
        FIELD_FIXED,
        FIELD_WHOLE,
    } kind;
    /* Of the record's key, rather than of its value. */
    bool is_in_key;
    char delimiter;
    size_t position;
    size_t len;

    /* The probes whose buckets are on their way. */
    struct {
        const char *part;
        const struct lookup_bucket *bucket;
        uint64_t hash;
    } pending[PREFETCH_BATCH];
    size_t pending_count;
};

/* The mapper has asked for `wanted`. It teaches nothing unless it points into the record. */
void prefetcher_learn(struct prefetcher *prefetcher, struct slice key, struct slice value,
                      struct slice wanted);

/*
 * Call it before each batch, with the start of the batch after the next. It fetches that batch's
 * buckets, and the records that the last call's buckets point to.
 */
void prefetcher_step(struct prefetcher *prefetcher, const struct lookup_index *index,
                     const struct chunk *records, size_t first);
