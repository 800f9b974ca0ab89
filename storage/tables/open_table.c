#include "storage/tables/store_private.h"

#include <inttypes.h>

struct store_commons *table_commons(const struct table *table)
{
    return &table->store->commons;
}

struct key_cache *table_key_cache(struct table *table)
{
    return &table->keys;
}

struct key_sample *table_key_sample(struct table *table)
{
    return &table->sample;
}

struct write_state *table_write_state(struct table *table)
{
    return &table->writes;
}

_Atomic int64_t *table_slow_until_ms(struct table *table)
{
    return &table->slow_until_ms;
}

void *table_guard_context(const struct table *table)
{
    return table->store->check_context;
}

const char *table_folder(const struct table *table)
{
    return table->folder;
}

const char *store_tables_folder(const struct store *store)
{
    return store->tables_folder;
}

const atomic_bool *table_interrupted(const struct table *table)
{
    return &table->store->interrupted;
}

char *table_scratch_path(const struct table *table, const char *start, const char *ending)
{
    struct store *store = table->store;
    return memory_format("%s/%s%" PRIu64 "%s", store->scratch_folder, start, ++store->serial,
                         ending);
}

void table_share_writes(struct table *table)
{
    assert(!table_holds_writes(table));
    pthread_rwlock_rdlock(&table->write_lock);
}

void table_hold_writes(struct table *table)
{
    assert(!table_holds_writes(table));
    pthread_rwlock_wrlock(&table->write_lock);
}

void table_unlock_writes(struct table *table)
{
    assert(rwlock_is_held(&table->write_lock));
    pthread_rwlock_unlock(&table->write_lock);
}

bool table_holds_writes(const struct table *table)
{
    return rwlock_is_mine(&table->write_lock);
}

struct database *table_locked_database(const struct table *table)
{
    assert(rwlock_is_held(&table->write_lock));
    return table->database;
}

void table_budget_write(struct table *table, size_t bytes)
{
    store_note_write(table->store, bytes);
}
