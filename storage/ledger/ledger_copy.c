#include "storage/ledger/ledger_copy.h"

#include <errno.h>

#include "api/common/base/files.h"
#include "storage/ledger/sql.h"

struct ledger_copy {
    /* A second connection that is in a transaction, or else a database in memory. */
    sqlite3 *db;
};

/* Opens `*to` even if it fails. */
static bool copy_database(sqlite3 *from, const char *path, sqlite3 **to, struct error *error)
{
    errno = 0;
    int code = sqlite3_open(path, to);
    if (code == SQLITE_OK) {
        sqlite3_exec(*to, "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF", NULL, NULL, NULL);
        sqlite3_backup *backup = sqlite3_backup_init(*to, "main", from, "main");
        code = backup != NULL ? sqlite3_backup_step(backup, -1) : sqlite3_errcode(*to);
        int cause = errno;
        sqlite3_backup_finish(backup);
        errno = cause;
    }
    if ((code & 0xFF) == SQLITE_IOERR || code == SQLITE_CANTOPEN) {
        return fail_errno(error, ERROR_STORAGE, "cannot copy the ledger to %s", path);
    }
    return code == SQLITE_DONE || fail_as(error, ERROR_STORAGE, "cannot copy the ledger to %s: %s",
                                          path, sqlite3_errstr(code));
}

struct ledger_copy *ledger_copy_new(struct ledger *ledger, struct error *error)
{
    struct ledger_copy *copy = memory_new(1, sizeof *copy);
    if (sqlite3_open_v2(ledger->path, &copy->db, SQLITE_OPEN_READONLY, NULL) == SQLITE_OK &&
        sqlite3_exec(copy->db, "BEGIN; PRAGMA user_version", NULL, NULL, NULL) == SQLITE_OK) {
        return copy;
    }
    /* A ledger that was opened on a full disk admits no second connection. */
    sqlite3_close(copy->db);
    pthread_mutex_lock(&ledger->lock);
    bool ok = copy_database(ledger->db, ":memory:", &copy->db, error);
    pthread_mutex_unlock(&ledger->lock);
    if (!ok) {
        ledger_copy_free(copy);
        return NULL;
    }
    return copy;
}

/* So that the loss of the copy is noticed. */
static bool save_mark(sqlite3 *db, const char *folder, struct error *error)
{
    sqlite3_stmt *row;
    sqlite3_prepare_v2(db, "SELECT " SYNCED_COLUMNS " FROM commits", -1, &row, NULL);
    bool ok = sqlite3_step(row) == SQLITE_ROW ||
              fail_as(error, ERROR_STORAGE, "cannot copy the ledger: %s", sqlite3_errmsg(db));
    struct synced synced = {.numbers = {[SYNCED_COMMITS] = (uint64_t)sqlite3_column_int64(row, 0),
                                        [SYNCED_APID] = (uint64_t)sqlite3_column_int64(row, 1)}};
    sqlite3_finalize(row);
    return ok && sync_mark_save(folder, synced, error);
}

bool ledger_copy_save(struct ledger_copy *copy, const char *folder, struct error *error)
{
    char *path = memory_format("%s/" LEDGER_FILE, folder);
    sqlite3 *file;
    bool ok = copy_database(copy->db, path, &file, error);
    sqlite3_close(file);
    ok = ok && files_sync(path, error) && save_mark(copy->db, folder, error) &&
         files_sync_parent(path, error);
    free(path);
    return ok;
}

void ledger_copy_free(struct ledger_copy *copy)
{
    if (copy != NULL) {
        sqlite3_close(copy->db);
        free(copy);
    }
}
