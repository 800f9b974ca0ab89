/*
 * The data directory and its tables: which are open, and who uses them. All functions may be called
 * from any thread.
 */
#pragma once

#include "storage/rocks/settings.h"

struct store;
struct table;

/* For one write or one job, which has them all open at once. */
enum {
    STORE_MAX_TABLES_AT_ONCE = 1000
};

struct store_limits {
    size_t block_cache_bytes;
    /* For the memtables of all tables together. */
    size_t write_buffer_bytes;
    /* Claimed tables do not count, and a table in use is never closed. */
    size_t max_open_tables;
    /* At most STORE_MAX_VALUE_MB. */
    size_t max_value_bytes;
    /* A table whose write-ahead log is damaged opens without the writes from there on. */
    bool salvages_logs;
};

/* Creates the directory if need be, and locks it. */
struct store *store_open(const char *folder, struct store_limits limits, struct error *error);
/* Once the directory's format is known to be ours: makes it private, lays it out, and clears
 * what a crash left. */
bool store_prepare(struct store *store, struct error *error);
/* No table may be in use. */
void store_close(struct store *store);
/* For shutting down: ends compactions that clients are waiting for. */
void store_interrupt(struct store *store);

/* How many records cursors have read since start-up, in each of their two ways. */
struct store_reads {
    uint64_t directly;
    uint64_t by_iterator;
};

struct store_reads store_count_reads(const struct store *store);

/* Before any table is used: `check` can refuse to let a table be created. */
typedef bool creation_check(void *context, uint32_t id, struct error *error);
void store_guard_creation(struct store *store, creation_check *check, void *context);

/* Before any table is used: `greet` gets each table that has opened, while its first users wait. */
void store_greet_tables(struct store *store, void (*greet)(struct table *table));

/* A folder on the tables' file system that is emptied at start-up. */
const char *store_scratch_folder(const struct store *store);

/*
 * Keeps a table open until table_release. A table that does not exist reads as empty, and is
 * created by the first write. A thread that needs several tables takes them in rising order, or
 * claims them.
 */
struct table *store_acquire(struct store *store, uint32_t id, struct error *error);
void table_release(struct table *table);

/* The same for a caller that has a table already. It is refused if too many are in use. */
struct table *store_acquire_another(struct store *store, uint32_t id, struct error *error);

/* NULL unless the table is open and can be had without waiting. */
struct table *store_try_acquire(struct store *store, uint32_t id);

struct claim {
    /* 0 until the job has a number. */
    uint64_t apid;
    bool writes;
};

/*
 * Like store_acquire, for long use. While the claim lasts, store_reserve is refused. It fails if as
 * many tables are claimed as the process has descriptors for.
 */
struct table *store_claim(struct store *store, uint32_t id, bool writes, struct error *error);
void table_name_claim(struct table *table, struct claim claim);
void table_unclaim(struct table *table, struct claim claim);
/* Fails if a job has claimed the table in order to write it. */
bool store_check_no_writer(struct store *store, uint32_t id, struct error *error);

/*
 * Gives the caller the table to itself, once the requests that are using it have ended. It fails if
 * the table is claimed, unless that is by the writing job `apid` alone, which must hold no snapshot
 * of it. Others give 0.
 */
struct table *store_reserve(struct store *store, uint32_t id, uint64_t apid, struct error *error);
void table_unreserve(struct table *table);

/* Closes the idle tables that are over the limit, as they are after many jobs have ended. */
void store_close_idle_tables(struct store *store);

struct table_info {
    bool exists;
    bool open;
    uint64_t file_size;
    /* Since 1970: about the time of its last write. */
    int64_t changed_ns;
    uint64_t snapshots;
    /* The highest open table, or -1. */
    int64_t max_open;
    struct settings settings;
};

/* Neither opens the table nor waits for it. */
bool store_describe(struct store *store, uint32_t id, struct table_info *info, struct error *error);
bool store_has_table(struct store *store, uint32_t id, bool *exists, struct error *error);
/* The tables that exist, in rising order. The caller frees `*ids`. */
bool store_list(struct store *store, uint32_t **ids, size_t *count, struct error *error);
