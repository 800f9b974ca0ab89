/*
 * The chunks that map jobs have built, kept for later readers of the same version of a table. A
 * version never changes, so nothing here can go stale; old versions are only dead weight.
 */
#pragma once

#include <stdatomic.h>

#include "api/records/chunk.h"
#include "api/records/range.h"

struct cached_chunk {
    /* Of the packed chunk in the segment. */
    size_t offset;
    struct chunk chunk;
};

/* All the records of a range, as packed chunks in a memfd that is sealed against any writing. */
struct segment {
    _Atomic size_t references;
    struct chunk_cache *cache;
    uint32_t table;
    uint64_t version;
    struct range range;
    int fd;
    const char *data;
    size_t size;
    struct cached_chunk *chunks;
    size_t chunk_count;
    size_t chunk_capacity;
    /* Unique. */
    uint64_t serial;
    uint64_t last_use;
};

struct chunk_cache;

struct chunk_cache *chunk_cache_new(size_t budget);
/* No segment may be in use. */
void chunk_cache_free(struct chunk_cache *cache);
size_t chunk_cache_size(const struct chunk_cache *cache);

/*
 * A reference to the segment in which `range` starts. If there is none: NULL, and the range is cut
 * short where the next segment starts.
 */
struct segment *chunk_cache_find(struct chunk_cache *cache, uint64_t version, struct range *range);
/* Drops the segments for which `is_current` says no. */
void chunk_cache_sweep(struct chunk_cache *cache,
                       bool (*is_current)(void *context, uint32_t table, uint64_t version),
                       void *context);

/* Caching is optional, so a failure in these only loses the segment. Each takes NULL for one. */

struct segment *segment_new(struct chunk_cache *cache, uint32_t table, uint64_t version,
                            struct slice start);
/* False if there is no room; segments of other versions make room, the least used first. */
bool segment_add(struct segment *segment, const struct chunk *chunk);
/* Takes the segment, which has every record before `end` (empty for no bound), into the cache. */
void segment_publish(struct segment *segment, struct slice end);
void segment_release(struct segment *segment);
