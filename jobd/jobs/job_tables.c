/* The tables and snapshots that a job holds. */
#include "jobd/jobs/job.h"
#include "storage/catalog/names.h"
#include "storage/write/marker.h"

struct table *job_claim(struct job *job, uint32_t id, struct error *error)
{
    for (size_t i = 0; i < job->table_count; i++) {
        if (table_id(job->tables[i]) == id) {
            return job->tables[i];
        }
    }
    struct table *table =
        store_claim(job->server->store, id, id == job->record.output_table, error);
    if (table != NULL) {
        job->tables = (struct table **)memory_resize((void *)job->tables,
                                                     (job->table_count + 1) * sizeof *job->tables);
        job->tables[job->table_count++] = table;
    }
    return table;
}

static struct claim claim_on(const struct job *job, const struct table *table)
{
    return (struct claim){job->record.apid, table_id(table) == job->record.output_table};
}

void job_name_claims(struct job *job)
{
    for (size_t i = 0; i < job->table_count; i++) {
        table_name_claim(job->tables[i], claim_on(job, job->tables[i]));
    }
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

static bool note_table(struct job *job, uint32_t id, const struct options *options,
                       struct error *error)
{
    struct catalog *catalog = &job->server->catalog;
    struct slice expected =
        id == job->record.output_table ? options->target_name : slice_of(NULL, 0);
    struct table_entry entry;
    if (!names_check_claimed(catalog, id, expected, &entry, error)) {
        return false;
    }
    job_recipe_add_table(&job->recipe, id, entry.name);
    if (id == job->record.input_table) {
        job_set_detail(job, "input_name", slice_of_text(entry.name));
    }
    if (id == job->record.output_table) {
        job_set_detail(job, "output_name", slice_of_text(entry.name));
    }
    /* A table that was truncated has no files either, but it cannot be a mistyped number. */
    const struct snapshot *snapshot = job_find_snapshot(job, id);
    return snapshot == NULL || snapshot_has_table(snapshot) || entry.is_made ||
           fail(error, "there is no table %s", names_label(catalog, id).text);
}

bool job_note_tables(struct job *job, const struct options *options, struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < job->table_count; i++) {
        ok = note_table(job, table_id(job->tables[i]), options, error);
    }
    return ok;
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
        table_unclaim(job->tables[i], claim_on(job, job->tables[i]));
    }
    free((void *)job->snapshots);
    free((void *)job->tables);
    job->snapshots = NULL;
    job->tables = NULL;
    job->table_count = 0;
    job->commit_turn = NULL;
}
