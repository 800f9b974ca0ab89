#include "storage/tables/chunk_cache.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/uio.h>
#include <unistd.h>

/* Each segment holds a descriptor. */
enum {
    MAX_SEGMENTS = 4096,
    SHARE_OF_DESCRIPTORS = 4
};

struct chunk_cache {
    size_t budget;
    size_t max_segments;
    /* Of every segment, published or not, for as long as anyone has it. */
    _Atomic size_t size;

    pthread_mutex_t lock;
    /* By version, then by key. Those of one version do not overlap. */
    struct segment **segments;
    size_t count;
    uint64_t clock;
};

struct chunk_cache *chunk_cache_new(size_t budget)
{
    struct chunk_cache *cache = memory_new(1, sizeof *cache);
    struct rlimit files = {0};
    getrlimit(RLIMIT_NOFILE, &files);
    cache->budget = budget;
    cache->max_segments = MIN(files.rlim_cur / SHARE_OF_DESCRIPTORS, MAX_SEGMENTS);
    cache->segments = (struct segment **)memory_new(cache->max_segments, sizeof *cache->segments);
    pthread_mutex_init(&cache->lock, NULL);
    return cache;
}

void chunk_cache_free(struct chunk_cache *cache)
{
    for (size_t i = 0; i < cache->count; i++) {
        segment_release(cache->segments[i]);
    }
    free((void *)cache->segments);
    free(cache);
}

size_t chunk_cache_size(const struct chunk_cache *cache)
{
    return cache->size;
}

void segment_release(struct segment *segment)
{
    if (segment == NULL || --segment->references > 0) {
        return;
    }
    if (segment->data != NULL) {
        munmap((void *)segment->data, segment->size);
    }
    close(segment->fd);
    segment->cache->size -= segment->size;
    range_fini(&segment->range);
    free(segment->chunks);
    free(segment);
}

/* The next three expect the lock to be held. */

/* The first segment that is of this version and ends after `key`, or is of a later version. */
static size_t position_of(const struct chunk_cache *cache, uint64_t version, struct slice key)
{
    size_t low = 0;
    for (size_t high = cache->count; low < high;) {
        size_t middle = (low + high) / 2;
        const struct segment *segment = cache->segments[middle];
        struct slice end = buffer_slice(&segment->range.upper);
        if (segment->version < version ||
            (segment->version == version && end.len > 0 && slice_compare(end, key) <= 0)) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static struct segment *next_of_version(const struct chunk_cache *cache, size_t at, uint64_t version)
{
    return at < cache->count && cache->segments[at]->version == version ? cache->segments[at]
                                                                        : NULL;
}

static struct segment *take_out(struct chunk_cache *cache, size_t at)
{
    struct segment *segment = cache->segments[at];
    cache->count--;
    memmove((void *)(cache->segments + at), (void *)(cache->segments + at + 1),
            (cache->count - at) * sizeof *cache->segments);
    return segment;
}

struct segment *chunk_cache_find(struct chunk_cache *cache, uint64_t version, struct range *range)
{
    struct slice start = buffer_slice(&range->lower);
    pthread_mutex_lock(&cache->lock);
    struct segment *segment = next_of_version(cache, position_of(cache, version, start), version);
    if (segment != NULL && slice_compare(buffer_slice(&segment->range.lower), start) > 0) {
        range_end_before(range, buffer_slice(&segment->range.lower));
        segment = NULL;
    }
    if (segment != NULL) {
        segment->references++;
        segment->last_use = ++cache->clock;
    }
    pthread_mutex_unlock(&cache->lock);
    return segment;
}

void chunk_cache_sweep(struct chunk_cache *cache,
                       bool (*is_current)(void *context, uint32_t table, uint64_t version),
                       void *context)
{
    pthread_mutex_lock(&cache->lock);
    for (size_t at = 0; at < cache->count;) {
        if (is_current(context, cache->segments[at]->table, cache->segments[at]->version)) {
            at++;
            continue;
        }
        struct segment *old = take_out(cache, at);
        pthread_mutex_unlock(&cache->lock);
        segment_release(old);
        pthread_mutex_lock(&cache->lock);
    }
    pthread_mutex_unlock(&cache->lock);
}

/* A table that does not fit keeps the part that it has, instead of chasing its own tail. */
static bool evict_other_than(struct chunk_cache *cache, uint64_t version)
{
    pthread_mutex_lock(&cache->lock);
    size_t oldest = cache->count;
    for (size_t at = 0; at < cache->count; at++) {
        const struct segment *segment = cache->segments[at];
        if (segment->version != version &&
            (oldest == cache->count || segment->last_use < cache->segments[oldest]->last_use)) {
            oldest = at;
        }
    }
    struct segment *evicted = oldest < cache->count ? take_out(cache, oldest) : NULL;
    pthread_mutex_unlock(&cache->lock);
    segment_release(evicted);
    return evicted != NULL;
}

struct segment *segment_new(struct chunk_cache *cache, uint32_t table, uint64_t version,
                            struct slice start)
{
    int fd = memfd_create("yakjob-chunks", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (fd < 0) {
        return NULL;
    }
    struct segment *segment = memory_new(1, sizeof *segment);
    *segment = (struct segment){1, cache, table, version, .fd = fd};
    range_init(&segment->range, start, slice_of(NULL, 0));
    return segment;
}

bool segment_add(struct segment *segment, const struct chunk *chunk)
{
    if (segment == NULL || chunk->count == 0) {
        return segment != NULL;
    }
    struct chunk_cache *cache = segment->cache;
    size_t size = chunk_packed_size(chunk);
    segment->chunks = memory_reserve(segment->chunks, &segment->chunk_capacity,
                                     segment->chunk_count + 1, sizeof *segment->chunks);
    segment->chunks[segment->chunk_count++] = (struct cached_chunk){segment->size, *chunk};
    segment->size += size;
    cache->size += size;
    while (cache->size > cache->budget) {
        if (!evict_other_than(cache, segment->version)) {
            return false;
        }
    }
    struct iovec parts[1 + CHUNK_COLUMNS] = {{(void *)&chunk->count, sizeof chunk->count}};
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        parts[i + 1] = (struct iovec){(void *)chunk->columns[i].data, chunk->columns[i].len};
    }
    return writev(segment->fd, parts, COUNT_OF(parts)) == (ssize_t)size;
}

/* Seals it, maps it, and points the chunks into the mapping without touching its pages. */
static bool freeze(struct segment *segment)
{
    int seals = F_SEAL_WRITE | F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL;
    void *data = fcntl(segment->fd, F_ADD_SEALS, seals) == 0
                     ? mmap(NULL, segment->size, PROT_READ, MAP_PRIVATE, segment->fd, 0)
                     : MAP_FAILED;
    if (data == MAP_FAILED) {
        return false;
    }
    segment->data = data;
    for (size_t i = 0; i < segment->chunk_count; i++) {
        struct chunk *chunk = &segment->chunks[i].chunk;
        const char *at = segment->data + segment->chunks[i].offset + sizeof chunk->count;
        for (int column = 0; column < CHUNK_COLUMNS; at += chunk->columns[column++].len) {
            chunk->columns[column].data = at;
        }
    }
    return true;
}

/* Another job may have cached a part of the same range meanwhile. */
static bool insert(struct chunk_cache *cache, struct segment *segment)
{
    pthread_mutex_lock(&cache->lock);
    size_t at = position_of(cache, segment->version, buffer_slice(&segment->range.lower));
    const struct segment *next = next_of_version(cache, at, segment->version);
    struct slice end = buffer_slice(&segment->range.upper);
    bool fits = cache->count < cache->max_segments &&
                (next == NULL ||
                 (end.len > 0 && slice_compare(end, buffer_slice(&next->range.lower)) <= 0));
    if (fits) {
        memmove((void *)(cache->segments + at + 1), (void *)(cache->segments + at),
                (cache->count++ - at) * sizeof *cache->segments);
        cache->segments[at] = segment;
        segment->serial = segment->last_use = ++cache->clock;
    }
    bool is_crowded = cache->count == cache->max_segments;
    uint64_t version = segment->version;
    pthread_mutex_unlock(&cache->lock);
    if (is_crowded) {
        evict_other_than(cache, version);
    }
    return fits;
}

void segment_publish(struct segment *segment, struct slice end)
{
    if (segment == NULL) {
        return;
    }
    range_end_before(&segment->range, end);
    if (segment->chunk_count == 0 || !freeze(segment) || !insert(segment->cache, segment)) {
        segment_release(segment);
    }
}
