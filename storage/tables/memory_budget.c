#include "storage/tables/memory_budget.h"

#include <unistd.h>

#include "api/common/base/clock.h"
#include "storage/rocks/block_cache.h"
#include "storage/tables/store_private.h"

#define CHECK_INTERVAL MIB
enum {
    POLL_US = 5000,
    /* Readers let go of a memtable sooner, unless they wait themselves, maybe for this writer. */
    READER_PATIENCE_MS = 1000
};

struct memtables {
    uint64_t active;
    /* The active ones, and those that are being flushed. */
    uint64_t unflushed;
    uint64_t all;
};

/*
 * Flushes the largest memtable once three quarters of the limit are taken, unless the flushes under
 * way will do. A failed database cannot flush, and is left out.
 */
static struct memtables relieve_memtables(struct store *store)
{
    size_t count;
    struct table **tables = store_acquire_open(store, &count);
    struct memtables sum = {0};
    struct database *largest = NULL;
    uint64_t largest_size = 0;
    for (size_t i = 0; i < count; i++) {
        struct database *database = table_database(tables[i]);
        if (!database_has_failed(database)) {
            uint64_t size = rocks_property(database->db, "rocksdb.cur-size-active-mem-table");
            sum.active += size;
            sum.unflushed += rocks_property(database->db, "rocksdb.cur-size-all-mem-tables");
            sum.all += rocks_property(database->db, "rocksdb.size-all-mem-tables");
            if (size > largest_size) {
                database_release(largest);
                largest = database_retain(database);
                largest_size = size;
            }
        }
        database_release(database);
    }
    size_t limit = store->commons.limits.write_buffer_bytes;
    if (sum.all > limit / 4 * 3 && sum.active > limit / 2) {
        /* If this fails, that table's next write tries to recover, and reports the cause. */
        struct error ignored;
        database_flush(largest, false, &ignored);
    }
    database_release(largest);
    store_release_all(tables, count);
    return sum;
}

void store_note_write(struct store *store, size_t bytes)
{
    size_t before = atomic_fetch_add(&store->bytes_written, bytes);
    if (before / CHECK_INTERVAL == (before + bytes) / CHECK_INTERVAL &&
        !store->memtables_are_full) {
        return;
    }
    int64_t deadline = clock_now_ms() + READER_PATIENCE_MS;
    while (!store->interrupted) {
        struct memtables sum = relieve_memtables(store);
        size_t limit = store->commons.limits.write_buffer_bytes;
        bool is_flushing = sum.unflushed > sum.active && sum.unflushed > limit;
        store->memtables_are_full = sum.all > limit;
        if (sum.all <= limit || (!is_flushing && clock_now_ms() >= deadline)) {
            return;
        }
        usleep(POLL_US);
    }
}

static uint64_t property_of(struct table *table, const char *name)
{
    struct database *database = table_database(table);
    uint64_t value = rocks_property(database->db, name);
    database_release(database);
    return value;
}

static uint64_t index_bytes_of(struct table *table)
{
    return property_of(table, "rocksdb.estimate-table-readers-mem");
}

struct store_memory store_measure_memory(struct store *store)
{
    struct store_memory memory = {.cached_blocks =
                                      rocksdb_cache_get_usage(store->commons.block_cache)};
    size_t count;
    struct table **tables = store_acquire_open(store, &count);
    for (size_t i = 0; i < count; i++) {
        memory.memtables += property_of(tables[i], "rocksdb.size-all-mem-tables");
        memory.indexes += index_bytes_of(tables[i]);
        if (tables[i]->settings.cache_size > 0) {
            memory.cached_blocks += property_of(tables[i], "rocksdb.block-cache-usage");
        }
    }
    store_release_all(tables, count);
    return memory;
}

/* The tables' own caches get half at most, each in proportion to what it asks for. */
void store_balance_caches(struct store *store)
{
    size_t count;
    struct table **tables = store_acquire_open(store, &count);
    uint64_t indexes = 0;
    uint64_t asked = 0;
    for (size_t i = 0; i < count; i++) {
        indexes += index_bytes_of(tables[i]);
        asked += tables[i]->settings.cache_size;
    }
    uint64_t limit = store->commons.limits.block_cache_bytes;
    uint64_t left = limit - MIN(indexes, limit / 8 * 7);
    uint64_t granted = MIN(asked, left / 2);
    rocksdb_cache_set_capacity(store->commons.block_cache, left - granted);
    for (size_t i = 0; i < count; i++) {
        if (tables[i]->settings.cache_size > 0) {
            double share = (double)tables[i]->settings.cache_size / (double)asked;
            struct database *database = table_database(tables[i]);
            block_cache_resize_own(database->db, (size_t)(share * (double)granted));
            database_release(database);
        }
    }
    store_release_all(tables, count);
}
