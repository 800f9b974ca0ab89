#include "storage/read/snapshot.h"

#include "api/common/base/clock.h"
#include "storage/tables/open_table.h"

struct snapshot *snapshot_new(struct table *table)
{
    struct snapshot *snapshot = memory_new(1, sizeof *snapshot);
    table_retain(table);
    snapshot->table = table;
    snapshot->references = 1;
    snapshot->taken_ms = clock_now_ms();
    uint64_t serial = table_key_cache(table)->serial;
    snapshot->database = table_database(table);
    if (snapshot->database != NULL) {
        snapshot->handle = database_take_snapshot(snapshot->database);
        snapshot->read_options = rocksdb_readoptions_create();
        rocksdb_readoptions_set_snapshot(snapshot->read_options, snapshot->handle);
    }
    snapshot->keys_serial = serial == table_key_cache(table)->serial ? serial : KEY_CACHE_UNSURE;
    return snapshot;
}

struct snapshot *snapshot_retain(struct snapshot *snapshot)
{
    snapshot->references++;
    return snapshot;
}

void snapshot_release(struct snapshot *snapshot)
{
    if (snapshot == NULL || --snapshot->references > 0) {
        return;
    }
    if (snapshot->database != NULL) {
        rocksdb_readoptions_destroy(snapshot->read_options);
        database_release_snapshot(snapshot->database, snapshot->handle);
        database_release(snapshot->database);
    }
    table_release(snapshot->table);
    free(snapshot);
}

struct table *snapshot_table(const struct snapshot *snapshot)
{
    return snapshot->table;
}

bool snapshot_has_table(const struct snapshot *snapshot)
{
    return snapshot->database != NULL;
}

int64_t snapshot_age_ms(const struct snapshot *snapshot)
{
    return clock_now_ms() - snapshot->taken_ms;
}
