#include "api/gateway/scalephant/registry.h"

#include "api/gateway/index/state.h"

struct registered {
    struct tuple_table table;
    struct buffer name;
    size_t users;
    /* Its index is being marked as closed, and must not be opened again until that is done. */
    bool is_closing;
    TAILQ_ENTRY(registered) siblings;
};

void registry_init(struct registry *registry)
{
    *registry = (struct registry){0};
    pthread_mutex_init(&registry->lock, NULL);
    pthread_cond_init(&registry->closed, NULL);
    TAILQ_INIT(&registry->tables);
}

/* Call it with the lock, which it gives up for a while. */
static void close_table(struct registry *registry, struct store *store, struct registered *entry)
{
    entry->is_closing = true;
    registry->idle--;
    pthread_mutex_unlock(&registry->lock);
    index_detach(&entry->table.table, store);
    table_fini(&entry->table.table);
    pthread_mutex_lock(&registry->lock);
    TAILQ_REMOVE(&registry->tables, entry, siblings);
    pthread_cond_broadcast(&registry->closed);
    buffer_fini(&entry->name);
    free(entry);
}

static struct registered *oldest_idle(struct registry *registry)
{
    struct registered *entry = TAILQ_FIRST(&registry->tables);
    while (entry->users > 0 || entry->is_closing) {
        entry = TAILQ_NEXT(entry, siblings);
    }
    return entry;
}

void registry_fini(struct registry *registry, struct store *store)
{
    pthread_mutex_lock(&registry->lock);
    while (registry->idle > 0) {
        close_table(registry, store, oldest_idle(registry));
    }
    pthread_mutex_unlock(&registry->lock);
    pthread_cond_destroy(&registry->closed);
    pthread_mutex_destroy(&registry->lock);
}

static struct registered *find(struct registry *registry, struct slice name)
{
    struct registered *entry = TAILQ_LAST(&registry->tables, registered_list);
    while (entry != NULL && !slice_equal(buffer_slice(&entry->name), name)) {
        entry = TAILQ_PREV(entry, registered_list, siblings);
    }
    return entry;
}

static struct registered *registered_new(const struct daemon *daemon, const struct name *name)
{
    struct registered *entry = memory_new(1, sizeof *entry);
    buffer_set(&entry->name, name->table);
    entry->table.dimensions = name->dimensions;
    struct buffer stored = {0};
    naming_escape(&stored, name->table);
    table_init(&entry->table.table, daemon, buffer_text(&stored));
    buffer_fini(&stored);
    index_attach(&entry->table.table, STORED_INDEX_DEFINITION, stored_list_entries, &entry->table);
    return entry;
}

struct tuple_table *registry_take(struct registry *registry, const struct store *store,
                                  const struct name *name)
{
    pthread_mutex_lock(&registry->lock);
    struct registered *entry;
    while ((entry = find(registry, name->table)) != NULL && entry->is_closing) {
        pthread_cond_wait(&registry->closed, &registry->lock);
    }
    if (entry == NULL) {
        entry = registered_new(store->daemon, name);
    } else {
        TAILQ_REMOVE(&registry->tables, entry, siblings);
        registry->idle -= entry->users == 0;
    }
    entry->users++;
    TAILQ_INSERT_TAIL(&registry->tables, entry, siblings);
    pthread_mutex_unlock(&registry->lock);
    return &entry->table;
}

void registry_give_back(struct registry *registry, struct store *store, struct tuple_table *table)
{
    struct registered *entry = (struct registered *)table;
    pthread_mutex_lock(&registry->lock);
    if (--entry->users == 0) {
        registry->idle++;
        if (!table->table.place.is_found && table->table.index->trusted.len == 0) {
            close_table(registry, store, entry);
        } else if (registry->idle > REGISTRY_MAX_IDLE) {
            close_table(registry, store, oldest_idle(registry));
        }
    }
    pthread_mutex_unlock(&registry->lock);
}
