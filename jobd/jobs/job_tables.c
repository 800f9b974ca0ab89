/* The tables, snapshots and watch that a job holds. */
#include <inttypes.h>

#include "api/common/base/text.h"
#include "jobd/jobs/job_view.h"
#include "storage/interface/commit.h"
#include "storage/interface/name.h"
#include "storage/interface/schema.h"

static bool writes(const struct job *job, uint32_t id)
{
    return id == job->record.output_table || job->watches_for_others == WATCH_AS_WRITER;
}

struct table *job_claim(struct job *job, uint32_t id, struct error *error)
{
    for (size_t i = 0; i < job->table_count; i++) {
        if (table_id(job->tables[i]) == id) {
            return job->tables[i];
        }
    }
    struct table *table = store_claim(job->server->store, id, writes(job, id), error);
    if (table != NULL) {
        job->tables = (struct table **)memory_resize((void *)job->tables,
                                                     (job->table_count + 1) * sizeof *job->tables);
        job->tables[job->table_count++] = table;
        if (writes(job, id) || job->watches_for_others) {
            job->alter_count = table_alter_count(table);
        }
    }
    return table;
}

static struct claim claim_on(const struct job *job, const struct table *table)
{
    return (struct claim){job->record.apid, writes(job, table_id(table))};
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
    if (table == NULL) {
        return NULL;
    }
    if (job->watches_for_others) {
        job_watch(job, table);
    }
    bool is_watched = job->watch != NULL && watch_table(job->watch) == table;
    return keep(job, is_watched ? watch_take_snapshot(job->watch) : snapshot_new(table));
}

void job_watch(struct job *job, struct table *table)
{
    job->watch = watch_new(table);
}

void job_watch_for_others(struct job *job, struct table *table)
{
    if (job->watch == NULL) {
        job_watch(job, table);
    }
    char *version = memory_format("%" PRIu64, watch_version(job->watch));
    job_set_detail(job, writes(job, table_id(table)) ? "watched_version" : "read_version",
                   slice_of_text(version));
    free(version);
}

static bool take_over_watch(struct job *job, struct table *table, struct job_view *pull,
                            struct error *error)
{
    const struct job_record *record = job_view_record(pull);
    struct slice noted = job_record_detail(record, "watched_version");
    noted = noted.len > 0 ? noted : job_record_detail(record, "read_version");
    uint64_t version;
    if (record->input_table != table_id(table) || !text_parse_u64(noted, UINT64_MAX, &version)) {
        return fail(error, "yak.since is %" PRIu64 ", which is no pull that watches the target",
                    record->apid);
    }
    if (pull->job != NULL) {
        pthread_mutex_lock(&pull->job->lock);
        job->watch = pull->job->watch != NULL ? watch_copy(pull->job->watch) : NULL;
        job->alter_count = job->watch != NULL ? pull->job->alter_count : job->alter_count;
        pthread_mutex_unlock(&pull->job->lock);
    }
    if (job->watch != NULL) {
        return true;
    }
    job_watch(job, table);
    return watch_version(job->watch) == version ||
           fail_as(error, ERROR_CONFLICT,
                   "table %s has been written since the run began, and job %" PRIu64
                   ", which noted the keys, has ended; give this run up, and start another",
                   names_label(&job->server->catalog, table_id(table)).text, record->apid);
}

bool job_watch_since(struct job *job, struct table *table, uint64_t since, struct error *error)
{
    struct job_view pull;
    bool ok = job_view_init(&pull, job->server, since, error) &&
              take_over_watch(job, table, &pull, error);
    job_view_fini(&pull);
    return ok;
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
           options->watch == WATCH_AS_WRITER ||
           fail_as(error, ERROR_NO_TABLE, "there is no table %s", names_label(catalog, id).text);
}

bool job_note_tables(struct job *job, const struct options *options, struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < job->table_count; i++) {
        ok = note_table(job, table_id(job->tables[i]), options, error);
    }
    return ok;
}

void job_release_snapshots(struct job *job)
{
    pthread_mutex_lock(&job->lock);
    size_t snapshot_count = job->snapshot_count;
    job->snapshot_count = 0;
    pthread_mutex_unlock(&job->lock);
    for (size_t i = 0; i < snapshot_count; i++) {
        snapshot_release(job->snapshots[i]);
    }
}

void job_let_go(struct job *job)
{
    job_release_snapshots(job);
    pthread_mutex_lock(&job->lock);
    struct watch *watch = job->watch;
    job->watch = NULL;
    pthread_mutex_unlock(&job->lock);
    watch_free(watch);
    if (job->commit_turn != NULL) {
        table_end_turn(job->commit_turn);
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
