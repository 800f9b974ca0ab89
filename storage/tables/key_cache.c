#include "storage/tables/key_cache.h"

#include "api/common/base/locks.h"
#include "storage/tables/store_private.h"

struct known_keys *known_keys_new(uint64_t serial)
{
    struct known_keys *known = memory_new(1, sizeof *known);
    known->references = 1;
    known->serial = serial;
    pthread_mutex_init(&known->lock, NULL);
    return known;
}

void known_keys_release(struct known_keys *known)
{
    if (known == NULL || --known->references > 0) {
        return;
    }
    schema_fini(&known->columns);
    key_type_fini(&known->type);
    slice_list_fini(&known->odd_spellings);
    pthread_mutex_destroy(&known->lock);
    free(known);
}

void key_cache_init(struct key_cache *cache)
{
    rwlock_init_writers_first(&cache->commits);
    pthread_mutex_init(&cache->lock, NULL);
}

static void advance(struct key_cache *cache, uint64_t steps)
{
    pthread_mutex_lock(&cache->lock);
    struct known_keys *old = cache->known;
    cache->known = NULL;
    cache->serial += steps;
    pthread_mutex_unlock(&cache->lock);
    known_keys_release(old);
}

void key_cache_clear(struct key_cache *cache)
{
    advance(cache, 2);
}

struct known_keys *key_cache_find(struct key_cache *cache, uint64_t serial)
{
    pthread_mutex_lock(&cache->lock);
    struct known_keys *known = cache->serial == serial ? cache->known : NULL;
    if (known != NULL) {
        known->references++;
    }
    pthread_mutex_unlock(&cache->lock);
    return known;
}

void key_cache_keep(struct key_cache *cache, struct known_keys *known)
{
    pthread_mutex_lock(&cache->lock);
    if (cache->known == NULL && cache->serial == known->serial && known->serial % 2 == 0) {
        known->references++;
        cache->known = known;
    }
    pthread_mutex_unlock(&cache->lock);
}

void table_keys_begin_change(struct table *table)
{
    assert(!table_holds_writes(table));
    pthread_rwlock_wrlock(&table->keys.commits);
    advance(&table->keys, 1);
}

void table_keys_begin_widening(struct table *table)
{
    assert(rwlock_is_held(&table->keys.commits) && table_holds_writes(table));
    advance(&table->keys, 1);
}

void table_keys_end_widening(struct table *table)
{
    advance(&table->keys, 1);
}

void table_keys_end_change(struct table *table)
{
    assert(rwlock_is_mine(&table->keys.commits));
    advance(&table->keys, 1);
    pthread_rwlock_unlock(&table->keys.commits);
}
