/* The insides of the store and its tables, for the files of storage/. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "storage/rocks/database.h"
#include "storage/tables/keeper.h"
#include "storage/tables/key_cache.h"
#include "storage/tables/key_sample.h"
#include "storage/tables/store.h"

/* Of the files beside a table that marker_set_aside writes. */
#define EMPTY_KEY_ENDING ".empty-key"

/* What is yet to be done with the file of next_settings.h. */
enum next_settings {
    NEXT_SETTINGS_NONE,
    NEXT_SETTINGS_TAKEN,
    NEXT_SETTINGS_DROPPED,
};

/* The updates of update.h that wait for their turn. */
struct update_queue {
    pthread_mutex_t lock;
    pthread_cond_t led;
    struct update *first;
    struct update *last;
    bool has_leader;
};

struct table {
    struct store *store;
    uint32_t id;
    char *folder;
    char *settings_path;

    /* Under the store's lock. */
    struct table *next;
    struct table *next_in_bucket;
    size_t users;
    /* Someone has the table to themselves, or is waiting to; new users wait. */
    bool reserved;
    uint64_t last_use;
    struct claim *claims;
    size_t claim_count;
    size_t claim_capacity;

    /*
     * Under open_lock. `database` is NULL for a table that does not exist. Once it is set, it stays
     * set and the settings stay the same while the table has a user, so users need no lock for
     * that.
     */
    pthread_mutex_t open_lock;
    bool loaded;
    struct settings settings;
    _Atomic enum next_settings next_settings;
    /*
     * One that has failed is replaced, with both the write lock and database_lock held. So use it
     * with the write lock, or else through table_database.
     */
    struct database *_Atomic database;
    pthread_mutex_t database_lock;

    /* Plain writes share it; whoever must see no write in progress has it alone. */
    pthread_rwlock_t write_lock;
    /* See value_limit.h. The second is the most that one write has asked of the first. */
    _Atomic int64_t headroom;
    _Atomic uint64_t largest_growth;
    /* table_get_quickly declines until then. */
    _Atomic int64_t slow_until_ms;
    /* The second, since 1970, of the last stamp; see table_note_change. */
    _Atomic int64_t stamped_s;
    pthread_mutex_t commit_turn;
    /* See watch.h. The count leaves 0 only while the write lock is held alone. */
    _Atomic size_t watch_count;
    /* The version at which the latest watch started. It is under the write lock. */
    uint64_t watched_version;
    pthread_mutex_t watch_lock;
    struct watch_page *first_page;
    struct watch_page *last_page;
    struct key_sample sample;
    struct key_cache keys;
    struct update_queue updates;
    /* Hashes; see hot_keys.h. */
    _Atomic uint32_t noted_keys[1024];
    struct care care;
};

enum {
    STORE_BUCKETS = 1021
};

struct store {
    char *tables_folder;
    char *scratch_folder;
    int lock_fd;
    struct store_limits limits;
    rocksdb_cache_t *block_cache;
    rocksdb_readoptions_t *read_options;
    rocksdb_readoptions_t *memory_read_options;
    /* A source of numbers that are unique until the store closes. */
    _Atomic uint64_t serial;
    _Atomic size_t bytes_written;
    atomic_bool memtables_are_full;
    _Atomic uint64_t records_read_directly;
    _Atomic uint64_t records_iterated;
    atomic_bool interrupted;
    creation_check *check_creation;
    void *check_context;
    /* See moment.h. */
    struct gate *gate;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct table *tables;
    /* The same tables, by their numbers. */
    struct table *buckets[STORE_BUCKETS];
    struct keeper *keeper;
    size_t open_count;
    size_t claimed_count;
    size_t max_claimed;
};

/* Counts a table as open, closing an idle one if the limit requires. */
void store_take_slot(struct store *store);
void store_return_slot(struct store *store);
/* Flushes memtables as they near their limit, and waits while they are past it. */
void store_note_write(struct store *store, size_t bytes);
/* Makes the caller a user of each open table, until it passes them to store_release_all. */
struct table **store_acquire_open(struct store *store, size_t *count);
void store_release_all(struct table **tables, size_t count);
/* One more use of a table that the caller is using already. */
void table_retain(struct table *table);

struct table *table_new(struct store *store, uint32_t id);
void table_free(struct table *table);
bool table_exists_on_disk(const struct table *table, bool *exists, struct error *error);
/* With the table's settings. It does not become the table's database. */
struct database *table_open_database(const struct table *table, enum database_need need,
                                     struct error *error);
/* Reads the settings, and opens the table if it exists. */
bool table_load(struct table *table, struct error *error);
/* Does nothing if the table exists. */
bool table_create(struct table *table, const struct settings *settings, struct error *error);
/* The caller has the table to itself. What the memtables hold stays in the write-ahead log. */
void table_close(struct table *table);
/* Flushes it first, and closes it even if that fails. */
bool table_unload(struct table *table, struct error *error);
/* A reference for the caller to release; NULL if the table does not exist. */
struct database *table_database(struct table *table);
/* Replaces a database that has failed. The table exists, and the caller has the write lock alone.
 */
bool table_recover(struct table *table, struct error *error);
/* table_database after table_recover, for a caller without the write lock. NULL with an error. */
struct database *table_writable_database(struct table *table, struct error *error);
/* For a caller without the write lock. Waits until it is done. */
bool table_flush(struct table *table, struct error *error);
/*
 * After each write. The time of a table's last change is that of its settings file, which this
 * stamps at most once a second. So it outlasts a crash, and costs a write next to nothing.
 */
void table_note_change(struct table *table);
/* Leaves no merge operand in the table, which the caller has to itself. */
bool table_rewrite(struct table *table, struct error *error);
