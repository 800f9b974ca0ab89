#include "api/gateway/nmdb/cache.h"

#include <search.h>

enum {
    /* The tree's node, and malloc's share of it and of the entry. */
    OVERHEAD = 64
};

void cache_init(struct cache *cache, size_t limit)
{
    *cache = (struct cache){.limit = limit};
    pthread_mutex_init(&cache->lock, NULL);
    TAILQ_INIT(&cache->by_use);
}

void cache_fini(struct cache *cache)
{
    tdestroy(cache->root, free);
    pthread_mutex_destroy(&cache->lock);
}

static size_t size_of(const struct cached *entry)
{
    return OVERHEAD + sizeof *entry + entry->key.len + entry->value.len;
}

/* An entry starts with its key, so a key can stand in for one. */
static struct cached *find(struct cache *cache, struct slice key)
{
    struct cached **node = tfind(&key, &cache->root, slice_compare_at);
    return node != NULL ? *node : NULL;
}

const struct cached *cache_find(struct cache *cache, struct slice key)
{
    struct cached *entry = find(cache, key);
    if (entry == NULL || entry->kind == CACHED_NOTHING) {
        return NULL;
    }
    TAILQ_REMOVE(&cache->by_use, entry, neighbours);
    TAILQ_INSERT_TAIL(&cache->by_use, entry, neighbours);
    return entry;
}

static void discard(struct cache *cache, struct cached *entry)
{
    TAILQ_REMOVE(&cache->by_use, entry, neighbours);
    cache->size -= size_of(entry);
    cache->hiding -= entry->kind == CACHED_ONLY;
    free(entry);
}

/* The new entry has the ticks of the one that it replaces. */
static struct cached *replace(struct cache *cache, struct slice key, struct slice value,
                              enum cached_kind kind)
{
    struct cached *entry = memory_resize(NULL, sizeof *entry + key.len + value.len);
    struct buffer bytes = {(char *)(entry + 1), 0, key.len + value.len};
    buffer_append(&bytes, key);
    buffer_append(&bytes, value);
    *entry = (struct cached){.key = slice_of(bytes.data, key.len),
                             .value = slice_of(bytes.data + key.len, value.len),
                             .kind = kind};
    struct cached **node = tsearch(entry, &cache->root, slice_compare_at);
    if (node == NULL) {
        memory_exhausted();
    }
    if (*node != entry) {
        entry->started = (*node)->started;
        entry->noted = (*node)->noted;
        discard(cache, *node);
        *node = entry;
    }
    TAILQ_INSERT_TAIL(&cache->by_use, entry, neighbours);
    cache->size += size_of(entry);
    cache->hiding += kind == CACHED_ONLY;
    while (cache->size > cache->limit && TAILQ_FIRST(&cache->by_use) != entry) {
        struct cached *oldest = TAILQ_FIRST(&cache->by_use);
        tdelete(oldest, &cache->root, slice_compare_at);
        discard(cache, oldest);
    }
    return entry;
}

void cache_set(struct cache *cache, struct slice key, struct value value)
{
    replace(cache, key, value.bytes, value.exists ? CACHED_ONLY : CACHED_NOTHING);
}

void cache_note_write(struct cache *cache, struct slice key, struct value value, uint64_t started)
{
    struct cached *entry =
        replace(cache, key, value.bytes, value.exists ? CACHED_COPY : CACHED_NOTHING);
    if (entry->noted > started && entry->started != started) {
        entry->kind = CACHED_NOTHING;
        started = 0;
    }
    entry->started = started;
    entry->noted = ++cache->ticks;
}
