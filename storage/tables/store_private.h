/* The insides of the store and its tables, for the files of this folder. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "api/common/base/locks.h"
#include "storage/tables/keeper.h"
#include "storage/tables/open_table.h"

/* What is yet to be done with the file of next_settings.h. */
enum next_settings {
    NEXT_SETTINGS_NONE,
    NEXT_SETTINGS_TAKEN,
    NEXT_SETTINGS_DROPPED,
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

    /* See store_greet_tables. */
    pthread_mutex_t greeting;
    atomic_bool is_greeted;

    /* See open_table.h for these. */
    pthread_rwlock_t write_lock;
    _Atomic int64_t slow_until_ms;
    /* The second, since 1970, of the last stamp; see table_note_change. */
    _Atomic int64_t stamped_s;
    struct key_sample sample;
    struct key_cache keys;
    struct write_state writes;
    struct care care;
};

enum {
    STORE_BUCKETS = 1021
};

struct store {
    char *tables_folder;
    char *scratch_folder;
    int lock_fd;
    struct store_commons commons;
    /* A source of numbers that are unique until the store closes. */
    _Atomic uint64_t serial;
    _Atomic size_t bytes_written;
    atomic_bool memtables_are_full;
    atomic_bool interrupted;
    creation_check *check_creation;
    void *check_context;
    void (*greet)(struct table *table);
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
void store_note_write(struct store *store, size_t bytes);
/* Makes the caller a user of each open table, until it passes them to store_release_all. */
struct table **store_acquire_open(struct store *store, size_t *count);
void store_release_all(struct table **tables, size_t count);

struct table *table_new(struct store *store, uint32_t id);
void table_free(struct table *table);
bool table_exists_on_disk(const struct table *table, bool *exists, struct error *error);
/* With the table's settings. It does not become the table's database. */
struct database *table_open_database(const struct table *table, enum database_need need,
                                     struct error *error);
/* The caller has the table to itself. What the memtables hold stays in the write-ahead log. */
void table_close(struct table *table);
/* Flushes it first, and closes it even if that fails. */
bool table_unload(struct table *table, struct error *error);
/* table_database after table_recover, for a caller without the write lock. NULL with an error. */
struct database *table_writable_database(struct table *table, struct error *error);
/* Leaves no merge operand in the table, which the caller has to itself. */
bool table_rewrite(struct table *table, struct error *error);
/* For assertions: whether someone has it to themselves. */
bool table_is_reserved(const struct table *table);
