#include "storage/rocks/database.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "api/common/base/text.h"
#include "storage/rocks/disk_guard.h"
#include "storage/rocks/empty_ranges.h"
#include "storage/rocks/ingestion.h"
#include "storage/rocks/rocks_extras.h"
#include "storage/rocks/straddling_keys.h"
#include "storage/rocks/version.h"
#include "storage/sst/copy_names.h"
#include "storage/sst/file_cache.h"
#include "storage/sync/health.h"
#include "storage/sync/repair.h"

/*
 * RocksDB before 9.10 loses keys if it compacts while a snapshot has sequence number 0. A database
 * has that number until its first write, even if files were ingested. So it gets a write that
 * changes nothing, before anyone can take a snapshot.
 */
static char *leave_sequence_zero(struct database *database)
{
    rocksdb_t *db = database->db;
    if (rocksdb_get_latest_sequence_number(db) > 0) {
        return NULL;
    }
    char *problem = NULL;
    size_t len;
    rocksdb_readoptions_t *options = rocksdb_readoptions_create();
    char *marker = rocksdb_get(db, options, "", 0, &len, &problem);
    rocksdb_writebatch_t *batch = rocksdb_writebatch_create();
    if (marker != NULL) {
        rocksdb_writebatch_put(batch, "", 0, marker, len);
    } else {
        rocksdb_writebatch_delete(batch, "", 0);
    }
    problem = problem != NULL ? problem : disk_guard_write(database->guard, db, batch, false);
    rocksdb_writebatch_destroy(batch);
    rocksdb_free(marker);
    rocksdb_readoptions_destroy(options);
    return problem;
}

/* The folder has a mark before RocksDB writes to it, unless the disk takes no change. */
static enum repair_result prepare_folder(uint32_t table, const char *folder, struct sync_mark *mark,
                                         bool salvages, struct error *error)
{
    enum repair_result result = repair_table(table, folder, mark, salvages, error);
    struct synced synced;
    if (result == REPAIR_DONE && !sync_mark_get(mark, &synced) &&
        !sync_mark_reset(mark, synced, error)) {
        return REPAIR_READ_ONLY;
    }
    return result;
}

/* Before 8.3, each opening leaves an empty log until the next flush. The newest is in use. */
static void remove_empty_logs(const char *folder)
{
    struct slice_list names = {0};
    struct error ignored;
    files_list(folder, &names, &ignored);
    uint64_t newest = 0;
    for (size_t i = 0; i < names.count; i++) {
        struct slice ending = names.items[i];
        uint64_t number;
        if (text_parse_u64(slice_cut(&ending, '.'), UINT64_MAX, &number) &&
            slice_is(ending, "log")) {
            char *path = memory_format("%s/%06" PRIu64 ".log", folder, MIN(number, newest));
            struct stat file;
            if (stat(path, &file) == 0 && file.st_size == 0) {
                unlink(path);
            }
            free(path);
            newest = MAX(number, newest);
        }
    }
    slice_list_fini(&names);
}

struct database *database_open(uint32_t table, const char *folder, const struct settings *settings,
                               struct database_setup setup, enum database_need need,
                               struct error *error)
{
    struct sync_mark *mark = sync_mark_open(folder, error);
    enum repair_result repair =
        mark != NULL ? prepare_folder(table, folder, mark, setup.salvages_logs, error)
                     : REPAIR_REFUSED;
    if (repair == REPAIR_REFUSED) {
        sync_mark_close(mark);
        return NULL;
    }
    struct database *database = memory_new(1, sizeof *database);
    database->table = table;
    database->folder = memory_copy(slice_of_text(folder));
    database->references = 1;
    rocksdb_options_t *options = rocks_options_new(settings, setup.block_cache);
    /* RocksDB's default drops all that follows a bad record. It may, if the repair could not. */
    rocksdb_options_set_wal_recovery_mode(
        options, repair == REPAIR_READ_ONLY ? rocksdb_point_in_time_recovery
                                            : rocksdb_tolerate_corrupted_tail_records_recovery);
    rocksdb_options_set_create_if_missing(options, need == DATABASE_CREATE);
    ingestion_prepare(options);
    rocks_let_compactions_give_way(options);
    database->guard = disk_guard_new(table, folder, mark, options);
    if (repair == REPAIR_READ_ONLY) {
        disk_guard_fail(database->guard, error->message);
    }
    database->straddling_keys = straddling_keys_new(options);
    database->empty_ranges = empty_ranges_new();
    wear_init(&database->wear);
    database->versions = version_tracker_new(options);
    database->files = sst_file_cache_new(folder);
    char *problem = NULL;
    database->db = rocksdb_open(options, folder, &problem);
    if (database->db != NULL) {
        remove_empty_logs(folder);
        copy_remove_orphans(folder);
        /* If this fails, the guard keeps compactions away. */
        char *unwritten = leave_sequence_zero(database);
        if (unwritten != NULL) {
            disk_guard_fail(database->guard, unwritten);
        }
        rocksdb_free(unwritten);
    } else if (need == DATABASE_READ && database_has_failed(database)) {
        rocksdb_free(problem);
        problem = NULL;
        database->db = rocksdb_open_for_read_only(options, folder, 0, &problem);
        database->is_read_only = true;
    }
    if (rocks_check(problem, "open", table, error)) {
        health_forget(table);
        straddling_keys_find(database->straddling_keys, database->db);
    } else {
        database_release(database);
        database = NULL;
    }
    rocksdb_options_destroy(options);
    return database;
}

struct database *database_retain(struct database *database)
{
    if (database != NULL) {
        database->references++;
    }
    return database;
}

void database_release(struct database *database)
{
    if (database == NULL || --database->references > 0) {
        return;
    }
    if (database->db != NULL) {
        rocksdb_close(database->db);
    }
    straddling_keys_free(database->straddling_keys);
    empty_ranges_free(database->empty_ranges);
    wear_fini(&database->wear);
    sst_file_cache_free(database->files);
    version_tracker_free(database->versions);
    disk_guard_free(database->guard);
    if (database->links != NULL) {
        struct error ignored;
        files_remove(database->links, &ignored);
    }
    free(database->links);
    free(database->folder);
    free(database);
}

const rocksdb_snapshot_t *database_take_snapshot(struct database *database)
{
    const rocksdb_snapshot_t *snapshot = rocksdb_create_snapshot(database->db);
    wear_add_snapshot(&database->wear, version_sequence_of(snapshot));
    return snapshot;
}

void database_release_snapshot(struct database *database, const rocksdb_snapshot_t *snapshot)
{
    uint64_t sequence = version_sequence_of(snapshot);
    rocksdb_release_snapshot(database->db, snapshot);
    wear_remove_snapshot(&database->wear, sequence);
}

struct version *database_hold_version(struct database *database)
{
    return database->is_read_only ? NULL : version_new(database->versions, database->db);
}

bool database_has_failed(const struct database *database)
{
    return disk_guard_has_failed(database->guard);
}

/* Reserving is the surer test, but one that fails first takes all the room that others have. */
static int reserve(int fd, uint64_t bytes)
{
    struct statvfs disk;
    if (fstatvfs(fd, &disk) == 0 && disk.f_blocks > 0 &&
        (geteuid() == 0 ? disk.f_bfree : disk.f_bavail) * disk.f_frsize < bytes) {
        return ENOSPC;
    }
    return posix_fallocate(fd, 0, (off_t)bytes);
}

/* An opening writes the memtables out as a file. This spares a full disk the slow attempt. */
static bool check_room(const struct database *database, struct error *error)
{
    uint64_t needed = rocks_property(database->db, "rocksdb.cur-size-all-mem-tables") + MIB;
    char *path = memory_format("%s/room", database->folder);
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    bool ok =
        (fd >= 0 && unlink(path) == 0 && (errno = reserve(fd, needed)) == 0) ||
        fail_errno(error, ERROR_STORAGE,
                   "cannot write to table %" PRIu32 " until its disk takes %" PRIu64 " MB more",
                   database->table, howmany(needed, MIB));
    if (fd >= 0) {
        close(fd);
    }
    free(path);
    return ok;
}

/*
 * If the failure names a file in use, that file could not be read. While that is so, each opening
 * would add files, start the same compaction, and fail again.
 */
static bool check_named_file(const struct database *database, struct error *error)
{
    char *failure = disk_guard_problem(database->guard);
    const rocksdb_livefiles_t *files = rocksdb_livefiles(database->db);
    char *problem = NULL;
    for (int i = 0; problem == NULL && i < rocksdb_livefiles_count(files); i++) {
        char *path = memory_format("%s%s", database->folder, rocksdb_livefiles_name(files, i));
        if (strstr(failure, path) != NULL) {
            problem = rocks_verify_file(database->db, path);
        }
        free(path);
    }
    rocksdb_livefiles_destroy(files);
    rocksdb_free(failure);
    return rocks_check(problem, "write to", database->table, error) ||
           fail_as(error, ERROR_STORAGE,
                   "%s; put that file back, restore a backup, or truncate the table",
                   error->message);
}

/* A file that is gone meanwhile was unused. */
static bool link_files(const char *folder, const char *links, struct error *error)
{
    struct slice_list names = {0};
    bool ok = files_make_folder(links, error) && files_list(folder, &names, error);
    for (size_t i = 0; ok && i < names.count; i++) {
        char *from = memory_format("%s/%s", folder, names.items[i].data);
        char *to = memory_format("%s/%s", links, names.items[i].data);
        ok = !text_has_ending(names.items[i], ".sst") || link(from, to) == 0 || errno == ENOENT ||
             fail_errno(error, ERROR_STORAGE, "cannot link %s", from);
        free(to);
        free(from);
    }
    slice_list_fini(&names);
    return ok;
}

bool database_retire(struct database *database, const char *links, struct error *error)
{
    rocksdb_cancel_all_background_work(database->db, 1);
    if (!rocks_check(disk_guard_take_back(database->guard), "write to", database->table, error) ||
        !check_room(database, error)) {
        return false;
    }
    if (database->links != NULL) {
        return true;
    }
    if (!check_named_file(database, error) || !link_files(database->folder, links, error)) {
        struct error ignored;
        files_remove(links, &ignored);
        return false;
    }
    database->links = memory_copy(slice_of_text(links));
    disk_guard_retire(database->guard, links);
    return true;
}

static bool check_ready(struct database *database, const char *action, struct error *error)
{
    return rocks_check(disk_guard_problem(database->guard), action, database->table, error);
}

/* Only if the disk also fails the taking back can a refused change still take effect. */
static bool check_change(struct database *database, char *problem, const char *action,
                         struct error *error)
{
    if (rocks_check(problem, action, database->table, error)) {
        return true;
    }
    char *uncut = disk_guard_take_back(database->guard);
    if (uncut != NULL) {
        error_set(error, ERROR_STORAGE,
                  "%s; the disk also failed to take the change back, so it may yet appear if the "
                  "table closes or the server stops before the disk works again",
                  error->message);
    }
    rocksdb_free(uncut);
    return false;
}

/* rocksdb::Random, whose one member is its seed: from 1 to 2^31 - 2. */
uint32_t *random_of_thread(void) __asm__("_ZN7rocksdb6Random14GetTLSInstanceEv");

/*
 * RocksDB draws the heights of a memtable's entries from a sequence that it seeds with the thread's
 * ID, which a new thread takes over from one that has ended. If such threads write the same keys,
 * all versions of a key get one height, and the skip list becomes a plain list.
 */
static void seed_heights(void)
{
    static _Thread_local bool is_seeded;
    if (!is_seeded) {
        *random_of_thread() = 1 + (uint32_t)random() % (INT32_MAX - 1);
        is_seeded = true;
    }
}

bool database_write(struct database *database, rocksdb_writebatch_t *batch, bool sync,
                    struct error *error)
{
    if (!check_ready(database, "write to", error)) {
        return false;
    }
    seed_heights();
    version_tracker_note(database->versions, database->db, batch);
    empty_ranges_begin_write(database->empty_ranges, batch);
    char *problem = disk_guard_write(database->guard, database->db, batch, sync);
    empty_ranges_end_write(database->empty_ranges, batch);
    if (rocksdb_writebatch_count(batch) == 0) {
        database->wear.empty_writes++;
    }
    wear_note_change(&database->wear);
    return check_change(database, problem, "write to", error);
}

bool database_ingest(struct database *database, const char *const *paths, size_t count,
                     struct error *error)
{
    if (!check_ready(database, "commit to", error)) {
        return false;
    }
    empty_ranges_begin_write(database->empty_ranges, NULL);
    char *problem = ingestion_run(database->db, paths, count);
    empty_ranges_end_write(database->empty_ranges, NULL);
    wear_note_change(&database->wear);
    return check_change(database, problem, "commit to", error);
}

bool database_flush(struct database *database, bool wait, struct error *error)
{
    if (!check_ready(database, "flush", error)) {
        return false;
    }
    database->wear.range_deletions = 0;
    char *problem = NULL;
    rocksdb_flushoptions_t *options = rocksdb_flushoptions_create();
    rocksdb_flushoptions_set_wait(options, wait);
    rocksdb_flush(database->db, options, &problem);
    rocksdb_flushoptions_destroy(options);
    return rocks_check(problem, "flush", database->table, error);
}

bool database_compact(struct database *database, struct slice first, struct slice last,
                      struct error *error)
{
    return check_ready(database, "compact", error) &&
           rocks_check(rocks_compact(database->db, first.data, first.len, last.data, last.len),
                       "compact", database->table, error);
}
