/*
 * nmdb's cache, which drops the least recently used. It holds values that were set in the cache
 * only, which hide the table's, and copies of those that were written to the table. Jobs and other
 * clients write the table too, so an ordinary read never trusts a copy.
 */
#pragma once

#include <pthread.h>
#include <sys/queue.h>

#include "api/gateway/store/fetch.h"

enum cached_kind {
    /* No value. The entry only remembers when the key was last written. */
    CACHED_NOTHING,
    CACHED_COPY,
    CACHED_ONLY,
};

struct cached {
    struct slice key;
    struct slice value;
    enum cached_kind kind;
    /* Of the last write to the table: the ticks at which its batch started, and it was noted. */
    uint64_t started;
    uint64_t noted;
    TAILQ_ENTRY(cached) neighbours;
};

struct cache {
    /* Hold it for all the functions below but the first two, and while using an entry. */
    pthread_mutex_t lock;
    /* A search tree, which no choice of keys makes slow. */
    void *root;
    /* The next to be dropped first. */
    TAILQ_HEAD(, cached) by_use;
    size_t size;
    size_t limit;
    /* Rises with each write that starts or is noted. */
    atomic_uint_fast64_t ticks;
    /* How many entries are CACHED_ONLY. It may be read without the lock. */
    atomic_size_t hiding;
};

void cache_init(struct cache *cache, size_t limit);
void cache_fini(struct cache *cache);

/* NULL unless it has a value. Valid until the cache changes. */
const struct cached *cache_find(struct cache *cache, struct slice key);
/* Sets a value in the cache only, or without one forgets the key's. */
void cache_set(struct cache *cache, struct slice key, struct value value);
/*
 * Notes a write to the table, of a batch that started at the tick `started`. If another batch wrote
 * the key meanwhile, nobody knows which came last, and no copy is kept.
 */
void cache_note_write(struct cache *cache, struct slice key, struct value value, uint64_t started);
