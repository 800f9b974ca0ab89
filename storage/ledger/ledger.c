#include "storage/ledger/ledger.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <yakjob/protocol.h>

#include "api/base/clock.h"
#include "api/wire/job_names.h"
#include "storage/ledger/sql.h"

/* The version of the whole data directory, kept in the ledger's user_version. */
enum {
    FORMAT_VERSION = 1,
    BUSY_TIMEOUT_MS = 5000
};

/* AUTOINCREMENT keeps an APID from coming back after its job has been pruned. */
static const char schema[] =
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
    "PRAGMA user_version = 1;";

static bool prepare(struct ledger *ledger, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, "PRAGMA user_version", "");
    int64_t version = sql_step(&sql) ? sql_integer(&sql, 0) : 0;
    if (version <= FORMAT_VERSION) {
        /* These two only work outside a transaction. */
        sql_script(&sql, "COMMIT; PRAGMA journal_mode = WAL; PRAGMA foreign_keys = ON; BEGIN");
    }
    if (version == 0) {
        sql_script(&sql, schema);
    }
    if (!sql_end(&sql, error)) {
        return false;
    }
    return version <= FORMAT_VERSION ||
           fail(error,
                "%s has format version %" PRId64 ", and this yakjobd knows versions up to "
                "%d; use a newer yakjobd",
                ledger->path, version, FORMAT_VERSION);
}

static bool connect(struct ledger *ledger, bool alone, struct error *error)
{
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    sqlite3_close(ledger->db);
    if (sqlite3_open_v2(ledger->path, &ledger->db, flags, NULL) != SQLITE_OK) {
        return fail_as(error, ERROR_STORAGE, "cannot open the ledger %s: %s", ledger->path,
                       sqlite3_errmsg(ledger->db));
    }
    sqlite3_busy_timeout(ledger->db, BUSY_TIMEOUT_MS);
    ledger->is_in_doubt = alone;
    if (alone) {
        sqlite3_exec(ledger->db, "PRAGMA locking_mode = EXCLUSIVE", NULL, NULL, NULL);
    }
    return prepare(ledger, error);
}

struct ledger *ledger_open(const char *folder, struct error *error)
{
    struct ledger *ledger = memory_new(1, sizeof *ledger);
    pthread_mutex_init(&ledger->lock, NULL);
    ledger->path = memory_format("%s/" LEDGER_FILE, folder);
    /* To share the ledger with other readers, SQLite needs a file that a full disk refuses. */
    if (!connect(ledger, false, error) &&
        (error->kind != ERROR_STORAGE || !connect(ledger, true, error))) {
        ledger_close(ledger);
        return NULL;
    }
    return ledger;
}

static void forget_settled(struct ledger *ledger)
{
    while (ledger->settled_count > 0) {
        job_record_fini(&ledger->settled[--ledger->settled_count]);
    }
}

void ledger_close(struct ledger *ledger)
{
    sqlite3_close(ledger->db);
    forget_settled(ledger);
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

bool ledger_add(struct ledger *ledger, struct job_record *record, struct slice token,
                struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_WRITE_SYNCED);
    sql_query(&sql,
              "INSERT INTO jobs (type, state, token, submitter, input_table, output_table, "
              "submitted_ms) "
              "VALUES (?, ?, ?, ?, ?, ?, ?)",
              "ttbtnni", job_type_name(record->type), job_state_name(record->state), token,
              record->submitter, record->input_table, record->output_table, record->submitted_ms);
    sql_step(&sql);
    record->apid = (uint64_t)sqlite3_last_insert_rowid(ledger->db);
    return sql_end(&sql, error);
}

static void write_notes(struct sql *sql, uint64_t apid, const struct job_notes *notes)
{
    if (notes->log.len > 0) {
        sql_query(sql, "REPLACE INTO logs VALUES (?, ?)", "is", apid, buffer_slice(&notes->log));
        sql_step(sql);
    }
    sql_query(sql, "DELETE FROM samples WHERE apid = ?", "i", apid);
    sql_step(sql);
    for (size_t i = 0; i < notes->sample_count; i++) {
        sql_query(sql, "REPLACE INTO samples VALUES (?, ?, ?)", "iii", apid,
                  notes->samples[i].elapsed_ms, notes->samples[i].records_in);
        sql_step(sql);
    }
    const struct slice *bad = notes->bad_records.items;
    for (size_t i = 0; i < notes->bad_records.count; i += 2) {
        sql_query(sql, "REPLACE INTO bad_records VALUES (?, ?, ?)", "ibs", apid, bad[i],
                  bad[i + 1]);
        sql_step(sql);
    }
}

bool ledger_update(struct ledger *ledger, const struct job_record *record,
                   const struct job_notes *notes, struct error *error)
{
    bool ended = record->state == YAKJOB_STATE_TERMINATED;
    struct sql sql;
    sql_begin(&sql, ledger, ended ? SQL_WRITE_SYNCED : SQL_WRITE);
    sql_query(
        &sql,
        "UPDATE jobs SET state = ?, outcome = ?, error = ?, progress = ?, merge = nullif(?, ''), "
        "ended_ms = ? "
        "WHERE apid = ?",
        "tttftni", job_state_name(record->state), ledger_outcome_name(record->outcome),
        record->error, record->progress, record->merge, ended ? clock_wall_ms() : -1, record->apid);
    sql_step(&sql);
    sql_query(&sql, "DELETE FROM statistics WHERE apid = ?", "i", record->apid);
    sql_step(&sql);
    for (size_t i = 0; i < record->statistic_count; i++) {
        sql_query(&sql, "REPLACE INTO statistics VALUES (?, ?, ?)", "iti", record->apid,
                  record->statistics[i].name, record->statistics[i].value);
        sql_step(&sql);
    }
    if (notes != NULL) {
        write_notes(&sql, record->apid, notes);
    }
    return sql_end(&sql, error);
}

void ledger_settle(struct ledger *ledger, uint64_t apid, enum job_outcome outcome,
                   const char *cause)
{
    ledger->settled =
        memory_resize(ledger->settled, (ledger->settled_count + 1) * sizeof *ledger->settled);
    ledger->settled[ledger->settled_count++] =
        (struct job_record){.apid = apid,
                            .outcome = outcome,
                            .error = cause != NULL ? memory_copy(slice_of_text(cause)) : NULL,
                            .progress = outcome == OUTCOME_SUCCEEDED};
}

bool ledger_save_settled(struct ledger *ledger, struct error *error)
{
    if (ledger->settled_count == 0) {
        return true;
    }
    struct sql sql;
    sql_begin(&sql, ledger, SQL_WRITE_SYNCED);
    for (size_t i = 0; i < ledger->settled_count; i++) {
        const struct job_record *job = &ledger->settled[i];
        sql_query(&sql,
                  "UPDATE jobs SET state = ?, outcome = ?, error = ?, progress = max(progress, ?), "
                  "ended_ms = ? WHERE apid = ?",
                  "tttfii", job_state_name(YAKJOB_STATE_TERMINATED),
                  ledger_outcome_name(job->outcome), job->error, job->progress, clock_wall_ms(),
                  job->apid);
        sql_step(&sql);
    }
    if (!sql_end(&sql, error)) {
        return false;
    }
    pthread_mutex_lock(&ledger->lock);
    forget_settled(ledger);
    pthread_mutex_unlock(&ledger->lock);
    return true;
}

static void show_settled(const struct ledger *ledger, struct job_record *record)
{
    for (size_t i = 0; i < ledger->settled_count; i++) {
        const struct job_record *job = &ledger->settled[i];
        if (job->apid == record->apid) {
            record->state = YAKJOB_STATE_TERMINATED;
            record->outcome = job->outcome;
            record->progress = MAX(record->progress, job->progress);
            free(record->error);
            record->error = job->error != NULL ? memory_copy(slice_of_text(job->error)) : NULL;
        }
    }
}

#define SELECT_JOB                                                                                 \
    "SELECT apid, type, state, outcome, error, ifnull(input_table, -1), "                          \
    "ifnull(output_table, -1), submitted_ms, progress, submitter, merge FROM jobs "

static void read_record(struct sql *sql, struct job_record *record)
{
    *record = (struct job_record){0};
    if (!sql_step(sql)) {
        return;
    }
    record->apid = (uint64_t)sql_integer(sql, 0);
    record->type = job_type_of_name(sql_text(sql, 1));
    record->state = job_state_of_name(sql_text(sql, 2));
    for (enum job_outcome outcome = OUTCOME_SUCCEEDED; outcome < OUTCOMES; outcome++) {
        if (strcmp(sql_text(sql, 3), ledger_outcome_name(outcome)) == 0) {
            record->outcome = outcome;
        }
    }
    record->error = sql_bytes(sql, 4).len > 0 ? memory_copy(sql_bytes(sql, 4)) : NULL;
    record->input_table = sql_integer(sql, 5);
    record->output_table = sql_integer(sql, 6);
    record->submitted_ms = sql_integer(sql, 7);
    record->progress = sqlite3_column_double(sql->statement, 8);
    snprintf(record->submitter, sizeof record->submitter, "%s", sql_text(sql, 9));
    snprintf(record->merge, sizeof record->merge, "%s", sql_text(sql, 10));
    show_settled(sql->ledger, record);
    sql_query(sql, "SELECT name, value FROM statistics WHERE apid = ?", "i", record->apid);
    while (sql_step(sql)) {
        job_record_add(record, sql_text(sql, 0), sql_integer(sql, 1));
    }
}

bool ledger_get(struct ledger *ledger, uint64_t apid, struct job_record *record,
                struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, SELECT_JOB "WHERE apid = ?", "i", apid);
    read_record(&sql, record);
    return sql_end(&sql, error);
}

bool ledger_find_token(struct ledger *ledger, const char *submitter, struct slice token,
                       struct job_record *record, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, SELECT_JOB "WHERE token = ? AND submitter = ?", "bt", token, submitter);
    read_record(&sql, record);
    return sql_end(&sql, error);
}

bool ledger_get_notes(struct ledger *ledger, uint64_t apid, struct job_notes *notes,
                      struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, "SELECT text FROM logs WHERE apid = ?", "i", apid);
    if (sql_step(&sql)) {
        buffer_set(&notes->log, sql_bytes(&sql, 0));
    }
    sql_query(&sql, "SELECT elapsed_ms, records_in FROM samples WHERE apid = ? ORDER BY 1", "i",
              apid);
    while (notes->sample_count < JOB_MAX_SAMPLES && sql_step(&sql)) {
        notes->samples[notes->sample_count++] =
            (struct job_sample){sql_integer(&sql, 0), sql_integer(&sql, 1)};
    }
    sql_query(&sql, "SELECT key, cause FROM bad_records WHERE apid = ? ORDER BY key", "i", apid);
    while (sql_step(&sql)) {
        slice_list_add(&notes->bad_records, sql_bytes(&sql, 0));
        slice_list_add(&notes->bad_records, sql_bytes(&sql, 1));
    }
    return sql_end(&sql, error);
}

bool ledger_last_apid(struct ledger *ledger, uint64_t *apid, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, "SELECT seq FROM sqlite_sequence WHERE name = 'jobs'", "");
    *apid = sql_step(&sql) ? (uint64_t)sql_integer(&sql, 0) : 0;
    return sql_end(&sql, error);
}

static bool end_with_apids(struct sql *sql, struct apid_list *apids, struct error *error)
{
    while (sql_step(sql)) {
        apid_list_add(apids, (uint64_t)sql_integer(sql, 0));
    }
    return sql_end(sql, error);
}

bool ledger_list(struct ledger *ledger, uint64_t before, uint64_t count, struct apid_list *apids,
                 struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql, "SELECT apid FROM jobs WHERE apid < ? ORDER BY apid DESC LIMIT ?", "ii",
              MIN(before, INT64_MAX), MIN(count, INT64_MAX));
    return end_with_apids(&sql, apids, error);
}

bool ledger_list_current(struct ledger *ledger, uint64_t recent, struct apid_list *apids,
                         struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql,
              "SELECT apid FROM jobs WHERE ended_ms IS NULL UNION "
              "SELECT * FROM (SELECT apid FROM jobs ORDER BY apid DESC LIMIT ?) ORDER BY apid",
              "i", recent);
    return end_with_apids(&sql, apids, error);
}

bool ledger_prune(struct ledger *ledger, uint64_t keep, int64_t ended_before_ms,
                  struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_WRITE);
    sql_query(&sql,
              "DELETE FROM jobs WHERE apid <= (SELECT max(apid) FROM jobs) - ? "
              "AND +ended_ms IS NOT NULL",
              "i", keep);
    sql_step(&sql);
    sql_query(&sql, "DELETE FROM jobs WHERE ended_ms < ?", "i", ended_before_ms);
    sql_step(&sql);
    return sql_end(&sql, error);
}
