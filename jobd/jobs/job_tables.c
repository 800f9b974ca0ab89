/* The tables and snapshots that a job holds. */
#include <inttypes.h>

#include "jobd/jobs/job.h"
#include "storage/write/marker.h"

struct table *job_claim(struct job *job, uint32_t id, struct error *error)
{
    for (size_t i = 0; i < job->table_count; i++) {
        if (table_id(job->tables[i]) == id) {
            return job->tables[i];
        }
    }
    struct table *table = store_claim(job->server->store, id, error);
    if (table != NULL) {
        job->tables = (struct table **)memory_resize((void *)job->tables,
                                                     (job->table_count + 1) * sizeof *job->tables);
        job->tables[job->table_count++] = table;
    }
    return table;
}

static struct snapshot *keep(struct job *job, struct snapshot *snapshot)
{
    if (job->snapshot_count == 0) {
        job->record.input_table = table_id(snapshot_table(snapshot));
    }
    job->snapshots = (struct snapshot **)memory_resize(
        (void *)job->snapshots, (job->snapshot_count + 1) * sizeof *job->snapshots);
    job->snapshots[job->snapshot_count++] = snapshot;
    return snapshot;
}

struct snapshot *job_find_snapshot(const struct job *job, uint32_t id)
{
    for (size_t i = 0; i < job->snapshot_count; i++) {
        if (table_id(snapshot_table(job->snapshots[i])) == id) {
            return job->snapshots[i];
        }
    }
    return NULL;
}

struct snapshot *job_snapshot(struct job *job, uint32_t id, struct error *error)
{
    struct snapshot *snapshot = job_find_snapshot(job, id);
    if (snapshot != NULL) {
        return snapshot;
    }
    struct table *table = job_claim(job, id, error);
    return table != NULL ? keep(job, snapshot_new(table)) : NULL;
}

struct snapshot *job_share_snapshot(struct job *job, uint32_t id, struct job *other)
{
    pthread_mutex_lock(&other->lock);
    struct snapshot *snapshot = job_find_snapshot(other, id);
    snapshot = snapshot != NULL ? snapshot_retain(snapshot) : NULL;
    pthread_mutex_unlock(&other->lock);
    return snapshot != NULL ? keep(job, snapshot) : NULL;
}

static bool note_name(struct job *job, const char *detail, int64_t id, struct error *error)
{
    struct table_entry entry = {0};
    bool ok = id == LEDGER_NO_TABLE ||
              ledger_table_by_number(job->server->ledger, (uint32_t)id, &entry, error);
    job_set_detail(job, detail, slice_of_text(entry.name));
    return ok;
}

/* A named table that was truncated has no files either, but it cannot be a mistyped number. */
static bool warn_if_missing(struct job *job, const struct snapshot *snapshot, struct error *error)
{
    uint32_t id = table_id(snapshot_table(snapshot));
    struct table_entry entry;
    if (snapshot_has_table(snapshot)) {
        return true;
    }
    if (!ledger_table_by_number(job->server->ledger, id, &entry, error)) {
        return false;
    }
    if (entry.name[0] == '\0' || !entry.is_made) {
        job_warn(job, "table %" PRIu32 " does not exist, so it was read as empty", id);
    }
    return true;
}

bool job_note_tables(struct job *job, struct error *error)
{
    for (size_t i = 0; i < job->table_count; i++) {
        buffer_append_u32(&job->recipe.tables, table_id(job->tables[i]));
    }
    for (size_t i = 0; i < job->snapshot_count; i++) {
        if (!warn_if_missing(job, job->snapshots[i], error)) {
            return false;
        }
    }
    return note_name(job, "input_name", job->record.input_table, error) &&
           note_name(job, "output_name", job->record.output_table, error);
}

void job_let_go(struct job *job)
{
    pthread_mutex_lock(&job->lock);
    size_t snapshot_count = job->snapshot_count;
    job->snapshot_count = 0;
    pthread_mutex_unlock(&job->lock);
    for (size_t i = 0; i < snapshot_count; i++) {
        snapshot_release(job->snapshots[i]);
    }
    if (job->commit_turn != NULL) {
        marker_end_turn(job->commit_turn);
        pthread_rwlock_unlock(&job->server->writing);
    }
    for (size_t i = 0; i < job->table_count; i++) {
        table_unclaim(job->tables[i], job->record.apid);
    }
    free((void *)job->snapshots);
    free((void *)job->tables);
    job->snapshots = NULL;
    job->tables = NULL;
    job->table_count = 0;
    job->commit_turn = NULL;
}
