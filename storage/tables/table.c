#include "storage/tables/table.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "api/common/base/clock.h"
#include "api/common/base/fault.h"
#include "api/common/base/files.h"
#include "api/common/base/locks.h"
#include "api/common/base/ration.h"
#include "api/common/base/text.h"
#include "storage/rocks/rocks_extras.h"
#include "storage/tables/moment.h"
#include "storage/tables/next_settings.h"
#include "storage/tables/store_private.h"

enum {
    MAX_REWRITE_PASSES = 8
};

struct table *table_new(struct store *store, uint32_t id)
{
    struct table *table = memory_new(1, sizeof *table);
    table->store = store;
    table->id = id;
    table->folder = memory_format("%s/%" PRIu32, store->tables_folder, id);
    table->settings_path = memory_format("%s.cfg", table->folder);
    pthread_mutex_init(&table->open_lock, NULL);
    pthread_mutex_init(&table->database_lock, NULL);
    pthread_mutex_init(&table->greeting, NULL);
    pthread_mutex_init(&table->writes.commit_turn, NULL);
    pthread_mutex_init(&table->writes.numbering, NULL);
    pthread_mutex_init(&table->writes.watches.lock, NULL);
    pthread_mutex_init(&table->writes.updates.lock, NULL);
    pthread_cond_init(&table->writes.updates.led, NULL);
    rwlock_init_writers_first(&table->write_lock);
    key_sample_init(&table->sample);
    key_cache_init(&table->keys);
    return table;
}

void table_free(struct table *table)
{
    key_cache_clear(&table->keys);
    key_sample_fini(&table->sample);
    buffer_fini(&table->writes.unsaved_marker);
    free(table->claims);
    free(table->settings_path);
    free(table->folder);
    free(table);
}

/* A table that has lost its CURRENT file must not be taken for a new one, and be overwritten. */
bool table_exists_on_disk(const struct table *table, bool *exists, struct error *error)
{
    char *path = memory_format("%s/CURRENT", table->folder);
    bool has_folder = false;
    struct slice_list names = {0};
    bool ok = files_exists(path, exists, error) &&
              (*exists || files_exists(table->folder, &has_folder, error)) &&
              (!has_folder || files_list(table->folder, &names, error));
    for (size_t i = 0; i < names.count; i++) {
        *exists |=
            text_has_ending(names.items[i], ".sst") || text_has_ending(names.items[i], ".log");
    }
    slice_list_fini(&names);
    free(path);
    return ok;
}

struct database *table_open_database(const struct table *table, enum database_need need,
                                     struct error *error)
{
    struct database_setup setup = {table->store->commons.block_cache,
                                   table->store->commons.limits.salvages_logs};
    /* It reads indexes and filters, which can be large, while the table's other users wait. */
    bool may_wait = ration_allow_waiting(false);
    struct database *database =
        database_open(table->id, table->folder, &table->settings, setup, need, error);
    ration_allow_waiting(may_wait);
    return database;
}

static bool open_in_slot(struct table *table, enum database_need need, struct error *error)
{
    assert(mutex_is_mine(&table->open_lock));
    store_take_slot(table->store);
    table->database = table_open_database(table, need, error);
    if (table->database == NULL) {
        store_return_slot(table->store);
    }
    return table->database != NULL;
}

bool table_load(struct table *table, struct error *error)
{
    pthread_mutex_lock(&table->open_lock);
    bool exists;
    table->loaded =
        table->loaded ||
        (settings_load(&table->settings, table->id, table->settings_path, table->folder, error) &&
         table_exists_on_disk(table, &exists, error) &&
         (!exists ||
          (next_settings_load(table, error) && open_in_slot(table, DATABASE_READ, error))));
    bool ok = table->loaded;
    pthread_mutex_unlock(&table->open_lock);
    return ok;
}

bool table_create(struct table *table, const struct settings *settings, struct error *error)
{
    if (table_exists(table)) {
        return true;
    }
    table_begin_change(table);
    pthread_mutex_lock(&table->open_lock);
    const struct store *store = table->store;
    bool ok = table_exists(table);
    if (!ok &&
        (store->check_creation == NULL ||
         store->check_creation(store->check_context, table->id, error)) &&
        settings_save(settings, table->settings_path, error)) {
        fault_point("settings-saved");
        table->settings = *settings;
        ok = files_make_folder(table->folder, error) && open_in_slot(table, DATABASE_CREATE, error);
        table->loaded = ok;
    }
    pthread_mutex_unlock(&table->open_lock);
    table_end_change(table);
    return ok;
}

struct database *table_database(struct table *table)
{
    pthread_mutex_lock(&table->database_lock);
    struct database *database = database_retain(table->database);
    pthread_mutex_unlock(&table->database_lock);
    return database;
}

static void replace_database(struct table *table, struct database *database)
{
    pthread_mutex_lock(&table->database_lock);
    struct database *old = atomic_exchange(&table->database, database);
    pthread_mutex_unlock(&table->database_lock);
    database_release(old);
}

bool table_recover(struct table *table, struct error *error)
{
    assert(table_holds_writes(table));
    if (!database_has_failed(table->database)) {
        return true;
    }
    struct store *store = table->store;
    char *links = memory_format("%s/retired-%" PRIu64, store->scratch_folder, ++store->serial);
    struct database *fresh = database_retire(table->database, links, error)
                                 ? table_open_database(table, DATABASE_WRITE, error)
                                 : NULL;
    free(links);
    if (fresh != NULL) {
        replace_database(table, fresh);
    }
    return fresh != NULL;
}

struct database *table_writable_database(struct table *table, struct error *error)
{
    assert(!table_holds_writes(table));
    struct database *database = table_database(table);
    if (database_has_failed(database)) {
        database_release(database);
        pthread_rwlock_wrlock(&table->write_lock);
        database = table_recover(table, error) ? table_database(table) : NULL;
        pthread_rwlock_unlock(&table->write_lock);
    }
    return database;
}

bool table_flush(struct table *table, struct error *error)
{
    assert(!table_holds_writes(table));
    struct database *database = table_writable_database(table, error);
    bool ok = database != NULL && database_flush(database, true, error);
    database_release(database);
    return ok;
}

void table_close(struct table *table)
{
    table->loaded = false;
    table->writes.headroom = 0;
    key_cache_clear(&table->keys);
    if (table_exists(table)) {
        keeper_dismiss(table);
        replace_database(table, NULL);
        store_return_slot(table->store);
    }
}

bool table_unload(struct table *table, struct error *error)
{
    bool ok = !table_exists(table) || database_has_failed(table->database) ||
              database_flush(table->database, true, error);
    table_close(table);
    return ok;
}

uint32_t table_id(const struct table *table)
{
    return table->id;
}

bool table_exists(const struct table *table)
{
    return table->database != NULL;
}

struct settings table_settings(struct table *table)
{
    if (table_exists(table)) {
        return table->settings;
    }
    pthread_mutex_lock(&table->open_lock);
    struct settings settings = table->settings;
    pthread_mutex_unlock(&table->open_lock);
    return settings;
}

void table_note_change(struct table *table)
{
    int64_t second = clock_read_ms(CLOCK_REALTIME_COARSE) / 1000;
    if (table->stamped_s != second && atomic_exchange(&table->stamped_s, second) != second) {
        struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}};
        clock_gettime(CLOCK_REALTIME, &times[1]);
        /* A table from YakDB may have no settings file. */
        if (utimensat(AT_FDCWD, table->settings_path, times, 0) != 0) {
            utimensat(AT_FDCWD, table->folder, times, 0);
        }
    }
}

void table_watch_for_change(struct table *table)
{
    table->stamped_s = 0;
}

uint64_t table_estimate_records(struct table *table)
{
    struct database *database = table_database(table);
    uint64_t count = rocks_property(database->db, "rocksdb.estimate-num-keys");
    database_release(database);
    return count;
}

bool table_compact(struct table *table, struct slice first, struct slice last, struct error *error)
{
    if (!table_exists(table) || (last.len > 0 && slice_compare(first, last) > 0)) {
        return true;
    }
    struct database *database = table_writable_database(table, error);
    bool ok = database != NULL && !table->store->interrupted &&
              database_compact(database, first, last, error);
    database_release(database);
    return table->store->interrupted ? fail_as(error, ERROR_INTERRUPTED, "the server is stopping")
                                     : ok;
}

/*
 * The first pass may move files out of level 0 without reading them, and any pass misses files that
 * move to a new last level meanwhile. The files of an old RocksDB do not count their operands.
 */
bool table_rewrite(struct table *table, struct error *error)
{
    struct slice none = {0};
    uint64_t operands = 0;
    for (int pass = 0; pass < 2 || (operands > 0 && pass < MAX_REWRITE_PASSES); pass++) {
        if (!table_compact(table, none, none, error) ||
            !rocks_check(rocks_count_operands(table->database->db, &operands), "measure", table->id,
                         error)) {
            return false;
        }
        fault_point("reconfigure-compacted");
    }
    return operands == 0 || fail_as(error, ERROR_STORAGE,
                                    "cannot change the operator of table %" PRIu32
                                    ": compactions leave %" PRIu64 " operands unmerged; try again",
                                    table->id, operands);
}
