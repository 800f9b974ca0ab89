/* Writes and reads what the ledger has of one job. */
#include <stdio.h>
#include <yakjob/protocol.h>

#include "api/common/base/clock.h"
#include "api/common/wire/job_names.h"
#include "storage/ledger/ledger.h"
#include "storage/ledger/sql.h"

static void write_details(struct sql *sql, const struct job_record *record)
{
    const struct slice *details = record->details.items;
    for (size_t i = 0; i < record->details.count; i += 2) {
        sql_query(sql, "REPLACE INTO details VALUES (?, ?, ?)", "iss", record->apid, details[i],
                  details[i + 1]);
        sql_step(sql);
    }
}

static void write_recipe(struct sql *sql, const struct job_record *record,
                         const struct job_recipe *recipe)
{
    if (recipe->frames.len == 0 && recipe->code.len == 0) {
        return;
    }
    for (size_t i = 0; i < recipe->table_count; i++) {
        sql_query(sql, "REPLACE INTO used_tables VALUES (?, ?, nullif(?, ''))", "iit", record->apid,
                  recipe->tables[i].number, recipe->tables[i].name);
        sql_step(sql);
    }
    struct slice sha256 = job_record_detail(record, "mapper_sha256");
    if (recipe->code.len > 0) {
        sql_query(sql, "INSERT OR IGNORE INTO code VALUES (?, ?)", "sb", sha256,
                  buffer_slice(&recipe->code));
        sql_step(sql);
    }
    sql_query(sql, "INSERT INTO recipes VALUES (?, nullif(?, ''), ?, ifnull(?, x''))", "isib",
              record->apid, sha256, (int64_t)recipe->restarts, buffer_slice(&recipe->frames));
    sql_step(sql);
}

bool ledger_add(struct ledger *ledger, struct job_record *record, const struct job_recipe *recipe,
                struct slice token, struct error *error)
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
    write_details(&sql, record);
    write_recipe(&sql, record, recipe);
    return sql_end(&sql, error);
}

bool ledger_reopen(struct ledger *ledger, const struct job_record *record, struct error *error)
{
    static const char *const clearings[] = {
        "DELETE FROM details WHERE apid = ?", "DELETE FROM statistics WHERE apid = ?",
        "DELETE FROM logs WHERE apid = ?", "DELETE FROM bad_records WHERE apid = ?"};
    struct sql sql;
    sql_begin(&sql, ledger, SQL_WRITE_SYNCED);
    sql_query(&sql,
              "UPDATE jobs SET state = ?, outcome = NULL, error = NULL, progress = 0, "
              "ended_ms = NULL WHERE apid = ?",
              "ti", job_state_name(record->state), record->apid);
    sql_step(&sql);
    for (size_t i = 0; i < COUNT_OF(clearings); i++) {
        sql_query(&sql, clearings[i], "i", record->apid);
        sql_step(&sql);
    }
    write_details(&sql, record);
    return sql_end(&sql, error);
}

/* The table's name holds from now on, and the job stays in the history until the table's next. */
static void note_commit(struct sql *sql, const struct job_record *record)
{
    if (record->outcome == OUTCOME_SUCCEEDED && record->output_table != LEDGER_NO_TABLE) {
        sql_query(sql,
                  "INSERT INTO tables (number, is_made, last_job) VALUES (?1, 1, ?2) "
                  "ON CONFLICT DO UPDATE SET is_made = 1, last_job = ?2",
                  "ii", record->output_table, record->apid);
        sql_step(sql);
    }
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
    write_details(&sql, record);
    note_commit(&sql, record);
    if (notes != NULL) {
        write_notes(&sql, record->apid, notes);
    }
    return sql_end(&sql, error);
}

void ledger_settle(struct ledger *ledger, const struct job_record *job, enum job_outcome outcome,
                   const char *cause)
{
    ledger->settled =
        memory_resize(ledger->settled, (ledger->settled_count + 1) * sizeof *ledger->settled);
    ledger->settled[ledger->settled_count++] =
        (struct job_record){.apid = job->apid,
                            .output_table = job->output_table,
                            .may_have_committed = job->may_have_committed,
                            .outcome = outcome,
                            .error = cause != NULL ? memory_copy(slice_of_text(cause)) : NULL,
                            .progress = outcome == OUTCOME_SUCCEEDED};
}

static void cancel_restart(struct sql *sql, uint64_t apid)
{
    sql_query(sql, "UPDATE recipes SET restarts = 0 WHERE apid = ?", "i", apid);
    sql_step(sql);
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
        note_commit(&sql, job);
        if (job->may_have_committed) {
            cancel_restart(&sql, job->apid);
        }
    }
    if (!sql_end(&sql, error)) {
        return false;
    }
    pthread_mutex_lock(&ledger->lock);
    while (ledger->settled_count > 0) {
        job_record_fini(&ledger->settled[--ledger->settled_count]);
    }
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
    sql_query(sql, "SELECT name, value FROM details WHERE apid = ?", "i", record->apid);
    while (sql_step(sql)) {
        job_record_set(record, sql_text(sql, 0), sql_bytes(sql, 1));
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

bool ledger_get_recipe(struct ledger *ledger, uint64_t apid, struct job_recipe *recipe,
                       struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_READ);
    sql_query(&sql,
              "SELECT frames, code, restarts FROM recipes LEFT JOIN code USING (sha256) "
              "WHERE apid = ?",
              "i", apid);
    if (sql_step(&sql)) {
        buffer_set(&recipe->frames, sql_bytes(&sql, 0));
        buffer_set(&recipe->code, sql_bytes(&sql, 1));
        recipe->restarts = sql_integer(&sql, 2);
    }
    sql_query(&sql, "SELECT number, name FROM used_tables WHERE apid = ?", "i", apid);
    while (sql_step(&sql)) {
        job_recipe_add_table(recipe, (uint32_t)sql_integer(&sql, 0), sql_text(&sql, 1));
    }
    return sql_end(&sql, error);
}

bool ledger_cancel_restart(struct ledger *ledger, uint64_t apid, struct error *error)
{
    struct sql sql;
    sql_begin(&sql, ledger, SQL_WRITE_SYNCED);
    cancel_restart(&sql, apid);
    return sql_end(&sql, error);
}
