#include "storage/ledger/ledger.h"

#include <inttypes.h>
#include <stdatomic.h>

#include "storage/ledger/sql.h"
#include "storage/sync/health.h"

/* The version of the whole data directory, kept in the ledger's user_version. */
enum {
    FORMAT_VERSION = 3,
    BUSY_TIMEOUT_MS = 5000
};

/*
 * Step N takes a ledger from version N to the next, and a new one takes them all. AUTOINCREMENT
 * keeps an APID from coming back after its job has been pruned.
 */
static const char *const migrations[FORMAT_VERSION] = {
    "CREATE TABLE jobs (\n"
    "  apid INTEGER PRIMARY KEY AUTOINCREMENT, type TEXT NOT NULL, state TEXT NOT NULL,\n"
    "  outcome TEXT, error TEXT, input_table INTEGER, output_table INTEGER,\n"
    "  submitter TEXT NOT NULL, token BLOB, merge TEXT,\n"
    "  progress REAL NOT NULL DEFAULT 0, submitted_ms INTEGER NOT NULL, ended_ms INTEGER,\n"
    "  UNIQUE (token, submitter));\n"
    "CREATE INDEX jobs_by_end ON jobs (ended_ms);\n"
    "CREATE TABLE statistics (\n"
    "  apid INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE, name TEXT NOT NULL,\n"
    "  value INTEGER NOT NULL, PRIMARY KEY (apid, name)) WITHOUT ROWID;\n"
    "CREATE TABLE logs (\n"
    "  apid INTEGER PRIMARY KEY REFERENCES jobs ON DELETE CASCADE, text TEXT NOT NULL);\n"
    "CREATE TABLE bad_records (\n"
    "  apid INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE, key BLOB NOT NULL,\n"
    "  cause TEXT NOT NULL, PRIMARY KEY (apid, key));\n"
    "CREATE TABLE samples (\n"
    "  apid INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE, elapsed_ms INTEGER NOT NULL,\n"
    "  records_in INTEGER NOT NULL, PRIMARY KEY (apid, elapsed_ms)) WITHOUT ROWID;\n"
    "CREATE TABLE mappers (name TEXT PRIMARY KEY, code BLOB NOT NULL, saved_ms INTEGER NOT NULL);\n"
    "PRAGMA user_version = 1;",

    "CREATE TABLE details (\n"
    "  apid INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE, name TEXT NOT NULL,\n"
    "  value TEXT NOT NULL, PRIMARY KEY (apid, name)) WITHOUT ROWID;\n"
    "CREATE TABLE used_tables (\n"
    "  apid INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE, number INTEGER NOT NULL, name "
    "TEXT,\n"
    "  PRIMARY KEY (apid, number)) WITHOUT ROWID;\n"
    "CREATE TABLE code (sha256 TEXT PRIMARY KEY, code BLOB NOT NULL);\n"
    "CREATE TABLE recipes (\n"
    "  apid INTEGER PRIMARY KEY REFERENCES jobs ON DELETE CASCADE, sha256 TEXT,\n"
    "  restarts INTEGER NOT NULL, frames BLOB NOT NULL);\n"
    "CREATE INDEX recipes_by_code ON recipes (sha256);\n"
    "CREATE TRIGGER drop_unused_code AFTER DELETE ON recipes BEGIN\n"
    "  DELETE FROM code WHERE sha256 = old.sha256\n"
    "  AND NOT EXISTS (SELECT 1 FROM recipes WHERE sha256 = old.sha256); END;\n"
    "CREATE TABLE tables (\n"
    "  number INTEGER PRIMARY KEY, name TEXT UNIQUE, is_made INTEGER NOT NULL DEFAULT 0,\n"
    "  last_job INTEGER);\n"
    "PRAGMA user_version = 2;",

    /* Without a name, is_made now tells a truncated table from a dropped one. */
    "UPDATE tables SET is_made = 0 WHERE name IS NULL;\n"
    "CREATE INDEX jobs_by_kind ON jobs (type = 'pull');\n"
    "CREATE TABLE commits (count INTEGER NOT NULL);\n"
    "INSERT INTO commits VALUES (0);\n"
    "PRAGMA user_version = 3;",
};

/* SQLite takes a damaged or missing -wal file for a short one, and a missing ledger for a new one.
 */
static uint64_t count_lost_commits(struct sql *sql, int64_t version)
{
    struct synced synced;
    sync_mark_get(sql->ledger->mark, &synced);
    uint64_t found = 0;
    if (version == FORMAT_VERSION) {
        sql_query(sql, "SELECT count FROM commits", "");
        found = sql_step(sql) ? (uint64_t)sql_integer(sql, 0) : 0;
    }
    uint64_t promised = synced.numbers[SYNCED_COMMITS];
    return version <= FORMAT_VERSION && found < promised ? promised - found : 0;
}

/* What is left of its -wal file stays as it is. */
static bool refuse_loss(struct ledger *ledger, uint64_t lost, struct error *error)
{
    sqlite3_db_config(ledger->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    return fail(
        error,
        "the ledger %s lacks the last %" PRIu64 " changes that were synced, so it or its "
        "-wal file is damaged, missing or out of date. Restore a backup, or start the server "
        "with --salvage-logs to give up those jobs, mappers and names",
        ledger->path, lost);
}

/* No APID is given twice, even so. */
static bool accept_loss(struct ledger *ledger, uint64_t lost, struct error *error)
{
    struct synced synced;
    sync_mark_get(ledger->mark, &synced);
    struct sql sql;
    sql_begin(&sql, ledger, SQL_WRITE_SYNCED);
    sql_script(&sql, "DELETE FROM sqlite_sequence WHERE name = 'jobs'");
    sql_query(&sql, "INSERT INTO sqlite_sequence VALUES ('jobs', ?)", "i",
              (int64_t)synced.numbers[SYNCED_APID]);
    sql_step(&sql);
    sql_query(&sql, "UPDATE commits SET count = count + ?", "i", (int64_t)lost);
    sql_step(&sql);
    health_warn("gave up the last %" PRIu64 " changes of the ledger; tables that were named or "
                "renamed in them are found by their numbers or earlier names",
                lost);
    return sql_end(&sql, error);
}

/* One of an earlier format has none. If the disk takes no change, the next commit makes it. */
static void ensure_mark(struct ledger *ledger)
{
    struct synced synced;
    if (!sync_mark_get(ledger->mark, &synced)) {
        struct sql sql;
        struct error ignored;
        sql_begin(&sql, ledger, SQL_WRITE_SYNCED);
        sql_script(&sql, "UPDATE commits SET count = count");
        sql_end(&sql, &ignored);
    }
}

static bool prepare(struct ledger *ledger, bool salvages, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, "PRAGMA user_version", "");
    int64_t version = sql_step(&sql) ? sql_integer(&sql, 0) : 0;
    uint64_t lost = count_lost_commits(&sql, version);
    if (lost > 0 && !salvages) {
        return sql_end(&sql, error) && refuse_loss(ledger, lost, error);
    }
    if (version <= FORMAT_VERSION) {
        /* These two only work outside a transaction. */
        sql_script(&sql, "COMMIT; PRAGMA journal_mode = WAL; PRAGMA foreign_keys = ON; BEGIN");
    }
    for (int64_t step = MAX(version, 0); step < FORMAT_VERSION; step++) {
        sql_script(&sql, migrations[step]);
    }
    if (!sql_end(&sql, error) || (lost > 0 && !accept_loss(ledger, lost, error))) {
        return false;
    }
    if (version > 0 && version <= FORMAT_VERSION) {
        ensure_mark(ledger);
    }
    return version <= FORMAT_VERSION ||
           fail(error,
                "%s has format version %" PRId64 ", and this yakjobd knows versions up to "
                "%d; use a newer yakjobd",
                ledger->path, version, FORMAT_VERSION);
}

static bool connect(struct ledger *ledger, bool alone, bool salvages, struct error *error)
{
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    sql_disconnect(ledger);
    if (sqlite3_open_v2(ledger->path, &ledger->db, flags, NULL) != SQLITE_OK) {
        return fail_as(error, ERROR_STORAGE, "cannot open the ledger %s: %s", ledger->path,
                       sqlite3_errmsg(ledger->db));
    }
    sqlite3_busy_timeout(ledger->db, BUSY_TIMEOUT_MS);
    ledger->is_in_doubt = alone;
    if (alone) {
        sqlite3_exec(ledger->db, "PRAGMA locking_mode = EXCLUSIVE", NULL, NULL, NULL);
    }
    return prepare(ledger, salvages, error);
}

struct ledger *ledger_open(const char *folder, bool salvages, struct error *error)
{
    struct ledger *ledger = memory_new(1, sizeof *ledger);
    pthread_mutex_init(&ledger->lock, NULL);
    ledger->path = memory_format("%s/" LEDGER_FILE, folder);
    /* To share the ledger with other readers, SQLite needs a file that a full disk refuses. */
    if ((ledger->mark = sync_mark_open(folder, error)) == NULL ||
        (!connect(ledger, false, salvages, error) &&
         (error->kind != ERROR_STORAGE || !connect(ledger, true, salvages, error)))) {
        ledger_close(ledger);
        return NULL;
    }
    return ledger;
}

void ledger_close(struct ledger *ledger)
{
    sql_disconnect(ledger);
    sync_mark_close(ledger->mark);
    for (size_t i = 0; i < ledger->settled_count; i++) {
        job_record_fini(&ledger->settled[i]);
    }
    free(ledger->settled);
    free(ledger->path);
    free(ledger);
}

bool ledger_check(struct ledger *ledger, struct error *error)
{
    bool writes = atomic_exchange(&ledger->is_in_doubt, false);
    char *rewrite = memory_format("PRAGMA user_version = %d", FORMAT_VERSION);
    struct sql sql;
    sql_begin(&sql, ledger, writes ? SQL_WRITE_SYNCED : SQL_READ);
    sql_script(&sql, writes ? rewrite : "SELECT apid FROM jobs LIMIT 1");
    free(rewrite);
    return sql_end(&sql, error);
}
