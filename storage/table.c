#include "storage/table.h"

#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "api/system/fault.h"
#include "api/system/files.h"
#include "storage/snapshot.h"
#include "storage/store_private.h"

/* rocksdb::BottommostLevelCompaction::kForceOptimized, which the C API has no name for. */
enum {
    REWRITE_LAST_LEVEL = 3
};

struct table *table_new(struct store *store, uint32_t id)
{
    struct table *table = memory_new(1, sizeof *table);
    table->store = store;
    table->id = id;
    table->folder = memory_format("%s/%" PRIu32, store->tables_folder, id);
    table->settings_path = memory_format("%s.cfg", table->folder);
    pthread_mutex_init(&table->open_lock, NULL);
    pthread_mutex_init(&table->commit_turn, NULL);
    pthread_rwlockattr_t fair;
    pthread_rwlockattr_init(&fair);
    pthread_rwlockattr_setkind_np(&fair, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&table->write_gate, &fair);
    pthread_rwlockattr_destroy(&fair);
    key_sample_init(&table->sample);
    return table;
}

void table_free(struct table *table)
{
    key_sample_fini(&table->sample);
    free(table->claims);
    free(table->settings_path);
    free(table->folder);
    free(table);
}

bool table_exists_on_disk(const struct table *table, bool *exists, struct error *error)
{
    char *path = memory_format("%s/CURRENT", table->folder);
    bool ok = files_exists(path, exists, error);
    free(path);
    return ok;
}

/*
 * RocksDB before 9.10 loses keys if it compacts while a snapshot has sequence number 0. A database
 * has that number until its first write, even if files were ingested. So it gets a write that
 * changes nothing, before anyone can take a snapshot.
 */
static void leave_sequence_zero(rocksdb_t *db, const struct store *store, char **problem)
{
    if (rocksdb_get_latest_sequence_number(db) > 0) {
        return;
    }
    size_t len;
    char *marker = rocksdb_get(db, store->read_options, "", 0, &len, problem);
    if (marker != NULL) {
        rocksdb_put(db, store->write_options, "", 0, marker, len, problem);
    } else if (*problem == NULL) {
        rocksdb_delete(db, store->write_options, "", 0, problem);
    }
    rocksdb_free(marker);
}

static bool open_database(struct table *table, struct error *error)
{
    if (!store_take_slot(table->store, error)) {
        return false;
    }
    char *problem = NULL;
    rocksdb_options_t *options = rocks_options_new(&table->settings, table->store->block_cache);
    rocksdb_t *db = rocksdb_open(options, table->folder, &problem);
    rocksdb_options_destroy(options);
    if (db != NULL) {
        leave_sequence_zero(db, table->store, &problem);
    }
    if (db != NULL && problem != NULL) {
        rocksdb_close(db);
        db = NULL;
    }
    table->db = db;
    if (table->db == NULL) {
        store_return_slot(table->store);
    }
    return rocks_check(problem, "open", table->id, error);
}

bool table_load(struct table *table, struct error *error)
{
    pthread_mutex_lock(&table->open_lock);
    bool exists;
    table->loaded =
        table->loaded ||
        (settings_load(&table->settings, table->settings_path, error) &&
         table_exists_on_disk(table, &exists, error) && (!exists || open_database(table, error)));
    bool ok = table->loaded;
    pthread_mutex_unlock(&table->open_lock);
    return ok;
}

bool table_create(struct table *table, const struct settings *settings, struct error *error)
{
    pthread_mutex_lock(&table->open_lock);
    bool ok = table->db != NULL;

    if (!ok && settings_save(settings, table->settings_path, error)) {
        fault_point("settings-saved");
        table->settings = *settings;
        ok = files_make_folder(table->folder, error) && open_database(table, error);
        table->loaded = ok;
    }
    pthread_mutex_unlock(&table->open_lock);
    return ok;
}

bool table_check_write(struct table *table, char *problem, const char *action, struct error *error)
{
    if (problem != NULL) {
        table->stopped = true;
    }
    return rocks_check(problem, action, table->id, error);
}

/* Opening writes the memtables out as a file. */
bool table_could_reopen(const struct table *table)
{
    uint64_t needed = rocks_property(table->db, "rocksdb.cur-size-all-mem-tables") + MIB;
    char *path = memory_format("%s/room", table->folder);
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    bool could = fd >= 0 && unlink(path) == 0 && posix_fallocate(fd, 0, (off_t)needed) == 0;
    if (fd >= 0) {
        close(fd);
    }
    free(path);
    return could;
}

bool table_flush(struct table *table, bool wait, struct error *error)
{
    char *problem = NULL;
    rocksdb_flushoptions_t *options = rocksdb_flushoptions_create();
    rocksdb_flushoptions_set_wait(options, wait);
    rocksdb_flush(table->db, options, &problem);
    rocksdb_flushoptions_destroy(options);
    return table_check_write(table, problem, "flush", error);
}

bool table_unload(struct table *table, struct error *error)
{
    table->loaded = false;
    table->version = 0;
    if (table->db == NULL) {
        return true;
    }
    bool ok = table_flush(table, true, error);
    rocksdb_close(table->db);
    table->db = NULL;
    table->stopped = false;
    store_return_slot(table->store);
    return ok;
}

uint32_t table_id(const struct table *table)
{
    return table->id;
}

bool table_exists(const struct table *table)
{
    return table->db != NULL;
}

struct settings table_settings(struct table *table)
{
    if (table->db != NULL) {
        return table->settings;
    }
    pthread_mutex_lock(&table->open_lock);
    struct settings settings = table->settings;
    pthread_mutex_unlock(&table->open_lock);
    return settings;
}

static bool get(const struct table *table, rocksdb_t *db, const rocksdb_readoptions_t *options,
                struct slice key, struct buffer *value, bool *found, struct error *error)
{
    char *problem = NULL;
    rocksdb_pinnableslice_t *pinned =
        db != NULL ? rocksdb_get_pinned(db, options, key.data, key.len, &problem) : NULL;
    *found = pinned != NULL;
    if (pinned != NULL) {
        size_t len;
        const char *data = rocksdb_pinnableslice_value(pinned, &len);
        if (value != NULL) {
            buffer_set(value, slice_of(data, len));
        }
        rocksdb_pinnableslice_destroy(pinned);
    }
    return rocks_check(problem, "read", table->id, error);
}

bool table_get(struct table *table, const struct snapshot *snapshot, struct slice key,
               struct buffer *value, bool *found, struct error *error)
{
    return snapshot != NULL
               ? get(table, snapshot->db, snapshot->read_options, key, value, found, error)
               : get(table, table->db, table->store->read_options, key, value, found, error);
}

/* Where RocksDB would need the disk, it may report an empty value instead of an error. */
bool table_get_from_memory(struct table *table, struct slice key, struct buffer *value)
{
    bool found;
    struct error ignored;
    return get(table, table->db, table->store->memory_read_options, key, value, &found, &ignored) &&
           found && value->len > 0;
}

/*
 * The C API drops the status of a compaction. One that fails stops the database, which the flush
 * then reports, and counts as a background error.
 */
bool table_compact(struct table *table, struct slice first, struct slice last, struct error *error)
{
    if (table->db == NULL || (last.len > 0 && slice_compare(first, last) > 0)) {
        return true;
    }
    uint64_t errors = rocks_property(table->db, "rocksdb.background-errors");
    rocksdb_compactoptions_t *options = rocksdb_compactoptions_create();
    rocksdb_compactoptions_set_exclusive_manual_compaction(options, 0);
    rocksdb_compactoptions_set_bottommost_level_compaction(options, REWRITE_LAST_LEVEL);
    if (!table->store->interrupted) {
        rocksdb_compact_range_opt(table->db, options, first.len > 0 ? first.data : NULL, first.len,
                                  last.len > 0 ? last.data : NULL, last.len);
    }
    rocksdb_compactoptions_destroy(options);
    if (table->store->interrupted) {
        return fail(error, "the server is stopping");
    }
    if (!table_flush(table, true, error)) {
        return false;
    }
    return errors == rocks_property(table->db, "rocksdb.background-errors") ||
           fail_as(error, ERROR_STORAGE,
                   "cannot compact table %" PRIu32 ": a file could not be read or written",
                   table->id);
}

/* The first pass may move files out of level 0 without reading them; the second reads all. */
bool table_rewrite(struct table *table, struct error *error)
{
    struct slice none = {0};
    bool ok = true;
    for (int pass = 0; ok && pass < 2; pass++) {
        ok = table_compact(table, none, none, error);
        fault_point("reconfigure-compacted");
    }
    return ok;
}

void table_take_commit_turn(struct table *table)
{
    pthread_mutex_lock(&table->commit_turn);
}

void table_end_commit_turn(struct table *table)
{
    pthread_mutex_unlock(&table->commit_turn);
}

bool table_last_commit(struct table *table, uint64_t *apid, struct error *error)
{
    struct buffer marker = {0};
    bool found;
    bool ok = table_get(table, NULL, slice_of_text(""), &marker, &found, error);
    *apid = marker.len == sizeof *apid ? load_u64(marker.data) : 0;
    buffer_fini(&marker);
    return ok;
}
