/*
 * One opening of a table's RocksDB database, shared by reference count.
 *
 * A call that fails has changed nothing, now or after a restart. But after a failure the database
 * can only be read: RocksDB 7.8 cannot be trusted to resume. The table then retires it, and opens
 * another on the same folder. Snapshots and cursors go on reading the one that they hold.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "storage/rocks/wear.h"

struct database {
    rocksdb_t *db;
    uint32_t table;
    char *folder;
    struct disk_guard *guard;
    struct straddling_keys *straddling_keys;
    struct empty_ranges *empty_ranges;
    struct wear wear;
    struct version_tracker *versions;
    /* The files that are being read without RocksDB. */
    struct sst_file_cache *files;
    /* It may have range deletions from its log that `versions` was not told of. */
    bool is_read_only;
    /* Once it is retired, a folder of hard links that keep its SST files. */
    char *links;
    _Atomic size_t references;
};

enum database_need {
    /* Creates it if it is missing. */
    DATABASE_CREATE,
    DATABASE_WRITE,
    /* If the disk takes no writes, gives a database that has failed already. */
    DATABASE_READ,
};

/* What the databases of one store have in common. */
struct database_setup {
    rocksdb_cache_t *block_cache;
    /* A write-ahead log that is damaged where it was synced is read up to there, rather than
     * refused. */
    bool salvages_logs;
};

struct database *database_open(uint32_t table, const char *folder, const struct settings *settings,
                               struct database_setup setup, enum database_need need,
                               struct error *error);
/* Both allow NULL. */
struct database *database_retain(struct database *database);
void database_release(struct database *database);

/* In place of rocksdb_create_snapshot and rocksdb_release_snapshot. */
const rocksdb_snapshot_t *database_take_snapshot(struct database *database);
void database_release_snapshot(struct database *database, const rocksdb_snapshot_t *snapshot);

/* See version.h. NULL if there is none to be had; use an iterator then. */
struct version *database_hold_version(struct database *database);

bool database_has_failed(const struct database *database);
/*
 * Makes way for another opening, if the disk seems ready for one. The database must have failed,
 * and no write may be in progress. `links` is a free path on its file system. It may be repeated.
 */
bool database_retire(struct database *database, const char *links, struct error *error);

bool database_write(struct database *database, rocksdb_writebatch_t *batch, bool sync,
                    struct error *error);
/* Where the files overlap, the later ones are newer. */
bool database_ingest(struct database *database, const char *const *paths, size_t count,
                     struct error *error);
bool database_flush(struct database *database, bool wait, struct error *error);
/* An empty key is no bound. */
bool database_compact(struct database *database, struct slice first, struct slice last,
                      struct error *error);
