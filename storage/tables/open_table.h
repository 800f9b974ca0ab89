/* What storage/read/ and storage/write/ may do with a table that they are using, and its store. */
#pragma once

#include "storage/rocks/database.h"
#include "storage/tables/key_cache.h"
#include "storage/tables/key_sample.h"
#include "storage/tables/table.h"
#include "storage/tables/write_state.h"

/* Of the files beside a table that marker_set_aside writes. */
#define EMPTY_KEY_ENDING ".empty-key"

/* The same for all of a store's tables. */
struct store_commons {
    struct store_limits limits;
    rocksdb_cache_t *block_cache;
    rocksdb_readoptions_t *read_options;
    rocksdb_readoptions_t *memory_read_options;
    _Atomic uint64_t records_read_directly;
    _Atomic uint64_t records_iterated;
};

struct store_commons *table_commons(const struct table *table);
struct key_cache *table_key_cache(struct table *table);
struct key_sample *table_key_sample(struct table *table);
struct write_state *table_write_state(struct table *table);
/* What store_guard_creation was given. */
void *table_guard_context(const struct table *table);
const char *table_folder(const struct table *table);
const char *store_tables_folder(const struct store *store);
/* True once the server is stopping. */
const atomic_bool *table_interrupted(const struct table *table);
/* A new name in the scratch folder, which the caller frees. */
char *table_scratch_path(const struct table *table, const char *start, const char *ending);

/* One more use of a table that the caller is using already. */
void table_retain(struct table *table);
/* Reads the settings, and opens the table if it exists. Only a reserved one can need it. */
bool table_load(struct table *table, struct error *error);
/* Does nothing if the table exists. */
bool table_create(struct table *table, const struct settings *settings, struct error *error);

/* The write lock. Plain writes share it; whoever must see no write in progress holds it alone. */
void table_share_writes(struct table *table);
void table_hold_writes(struct table *table);
void table_unlock_writes(struct table *table);
/* For assertions: whether this thread holds it alone. */
bool table_holds_writes(const struct table *table);

/* A reference for the caller to release; NULL if the table does not exist. */
struct database *table_database(struct table *table);
/* Borrowed, by a caller that has the write lock. */
struct database *table_locked_database(const struct table *table);
/* Replaces a database that has failed. The table exists, and the caller holds writes. */
bool table_recover(struct table *table, struct error *error);
/* For a caller without the write lock. Waits until it is done. */
bool table_flush(struct table *table, struct error *error);

/*
 * After each write. The time of a table's last change is that of its settings file, which this
 * stamps at most once a second. So it outlasts a crash, and costs a write next to nothing.
 */
void table_note_change(struct table *table);
/* Flushes memtables as they near their limit, and waits while they are past it. */
void table_budget_write(struct table *table, size_t bytes);
/* Until then, table_get_quickly declines. */
_Atomic int64_t *table_slow_until_ms(struct table *table);
