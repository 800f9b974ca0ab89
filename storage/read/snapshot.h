/* A table as it was at one moment. Shared by reference count; keeps the table open. */
#pragma once

#include "storage/tables/store.h"

/* Only storage/ looks inside. */
struct snapshot {
    struct table *table;
    /* NULL if the table did not exist. */
    struct database *database;
    const struct rocksdb_snapshot_t *handle;
    struct rocksdb_readoptions_t *read_options;
    int64_t taken_ms;
    /* What the table's key cache had at that moment. */
    uint64_t keys_serial;
    _Atomic size_t references;
};

struct snapshot *snapshot_new(struct table *table);
struct snapshot *snapshot_retain(struct snapshot *snapshot);
/* NULL is allowed. */
void snapshot_release(struct snapshot *snapshot);
struct table *snapshot_table(const struct snapshot *snapshot);
/* False if the table did not exist. */
bool snapshot_has_table(const struct snapshot *snapshot);
int64_t snapshot_age_ms(const struct snapshot *snapshot);
