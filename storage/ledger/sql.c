#include "storage/ledger/sql.h"

#include <errno.h>
#include <stdarg.h>

/* sqlite3_system_errno misses the errors of a COMMIT. So callers clear errno, and it is read here.
 */
static bool check(struct sql *sql, int code)
{
    int cause = errno;
    if (code != SQLITE_OK && code != SQLITE_ROW && code != SQLITE_DONE && !sql->failed) {
        sql->failed = true;
        sqlite3 *db = sql->ledger->db;
        error_set(&sql->error, ERROR_STORAGE, "cannot use the ledger %s: %s", sql->ledger->path,
                  sqlite3_errmsg(db));
        if ((code == SQLITE_IOERR || code == SQLITE_CANTOPEN) && cause != 0) {
            errno = cause;
            error_set_errno(&sql->error, ERROR_STORAGE, "%s", sql->error.message);
        }
    }
    return !sql->failed;
}

static void end_statement(struct sql *sql)
{
    if (sql->statement != NULL) {
        sqlite3_reset(sql->statement);
        sqlite3_clear_bindings(sql->statement);
    }
    sql->statement = NULL;
}

/* Parsing a statement costs more than running it, so the connection keeps them all. */
static int find_statement(sqlite3 *db, const char *text, sqlite3_stmt **statement)
{
    for (*statement = NULL; (*statement = sqlite3_next_stmt(db, *statement)) != NULL;) {
        if (strcmp(sqlite3_sql(*statement), text) == 0) {
            return SQLITE_OK;
        }
    }
    return sqlite3_prepare_v2(db, text, -1, statement, NULL);
}

void sql_disconnect(struct ledger *ledger)
{
    for (sqlite3_stmt *statement;
         ledger->db != NULL && (statement = sqlite3_next_stmt(ledger->db, NULL)) != NULL;) {
        sqlite3_finalize(statement);
    }
    sqlite3_close(ledger->db);
}

void sql_script(struct sql *sql, const char *script)
{
    end_statement(sql);
    if (!sql->failed) {
        errno = 0;
        check(sql, sqlite3_exec(sql->ledger->db, script, NULL, NULL, NULL));
    }
}

void sql_begin(struct sql *sql, struct ledger *ledger, enum sql_mode mode)
{
    static const char *const openings[] = {
        [SQL_READ] = "BEGIN",
        [SQL_WRITE] = "PRAGMA synchronous = NORMAL; BEGIN IMMEDIATE",
        [SQL_WRITE_SYNCED] = "PRAGMA synchronous = FULL; BEGIN IMMEDIATE",
    };
    pthread_mutex_lock(&ledger->lock);
    *sql = (struct sql){
        .ledger = ledger, .mode = mode, .changes_before = sqlite3_total_changes64(ledger->db)};
    sql_script(sql, openings[mode]);
}

static struct synced count_commit(struct sql *sql)
{
    struct synced synced = {0};
    sql_query(sql, "UPDATE commits SET count = count + 1 RETURNING " SYNCED_COLUMNS, "");
    if (sql_step(sql)) {
        synced.numbers[SYNCED_COMMITS] = (uint64_t)sql_integer(sql, 0);
        synced.numbers[SYNCED_APID] = (uint64_t)sql_integer(sql, 1);
    }
    return synced;
}

bool sql_end(struct sql *sql, struct error *error)
{
    bool is_counted = sql->mode == SQL_WRITE_SYNCED &&
                      sqlite3_total_changes64(sql->ledger->db) != sql->changes_before;
    struct synced synced = is_counted ? count_commit(sql) : (struct synced){0};
    sql_script(sql, "COMMIT");
    if (is_counted && !sql->failed) {
        sync_mark_raise(sql->ledger->mark, synced);
    }
    if (sql->failed) {
        sqlite3_exec(sql->ledger->db, "ROLLBACK", NULL, NULL, NULL);
        /* A commit that failed in its sync is still in the log, where a restart would find it. */
        if (sql->mode == SQL_WRITE_SYNCED) {
            sqlite3_exec(sql->ledger->db, "PRAGMA wal_checkpoint(TRUNCATE)", NULL, NULL, NULL);
        }
        if (sql->mode != SQL_READ) {
            sql->ledger->is_in_doubt = true;
        }
        *error = sql->error;
    }
    pthread_mutex_unlock(&sql->ledger->lock);
    return !sql->failed;
}

static int bind(sqlite3_stmt *statement, int index, char type, va_list *arguments)
{
    if (type == 'i' || type == 'n') {
        int64_t number = va_arg(*arguments, int64_t);
        return type == 'n' && number < 0 ? SQLITE_OK : sqlite3_bind_int64(statement, index, number);
    }
    if (type == 'f') {
        return sqlite3_bind_double(statement, index, va_arg(*arguments, double));
    }
    if (type == 't') {
        return sqlite3_bind_text(statement, index, va_arg(*arguments, const char *), -1, NULL);
    }
    struct slice bytes = va_arg(*arguments, struct slice);
    if (type == 's') {
        return sqlite3_bind_text64(statement, index, bytes.data, bytes.len, NULL, SQLITE_UTF8);
    }
    return bytes.len == 0 ? SQLITE_OK
                          : sqlite3_bind_blob64(statement, index, bytes.data, bytes.len, NULL);
}

void sql_query(struct sql *sql, const char *text, const char *types, ...)
{
    end_statement(sql);
    errno = 0;
    if (sql->failed || !check(sql, find_statement(sql->ledger->db, text, &sql->statement))) {
        return;
    }
    va_list arguments;
    va_start(arguments, types);
    for (int i = 0; types[i] != '\0'; i++) {
        check(sql, bind(sql->statement, i + 1, types[i], &arguments));
    }
    va_end(arguments);
}

bool sql_step(struct sql *sql)
{
    if (sql->failed) {
        return false;
    }
    errno = 0;
    int code = sqlite3_step(sql->statement);
    return check(sql, code) && code == SQLITE_ROW;
}

int64_t sql_integer(const struct sql *sql, int column)
{
    return sqlite3_column_int64(sql->statement, column);
}

const char *sql_text(const struct sql *sql, int column)
{
    const unsigned char *text = sqlite3_column_text(sql->statement, column);
    return text != NULL ? (const char *)text : "";
}

struct slice sql_bytes(const struct sql *sql, int column)
{
    const void *data = sqlite3_column_blob(sql->statement, column);
    return slice_of(data, (size_t)sqlite3_column_bytes(sql->statement, column));
}
