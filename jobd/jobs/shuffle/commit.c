#include "jobd/jobs/shuffle/commit.h"

#include <inttypes.h>
#include <unistd.h>

#include "api/common/base/clock.h"
#include "api/common/records/key_show.h"
#include "api/common/transport/log.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/registry.h"
#include "storage/catalog/names.h"
#include "storage/read/cursor.h"

/* The caller has the table's turn. */
static bool set_aside(struct server *server, struct table *table, struct error *error)
{
    char *path;
    bool ok = marker_set_aside(table, server->ledger, &path, error);
    if (path != NULL) {
        log_write(LOG_WARNING,
                  "table %" PRIu32 " had a record under the empty key, which jobs need; its value "
                  "is now in %s",
                  table_id(table), path);
    }
    free(path);
    return ok;
}

bool commit_prepare(struct job *job, struct error *error)
{
    if (job->record.output_table == LEDGER_NO_TABLE) {
        return true;
    }
    struct table *table = job_claim(job, (uint32_t)job->record.output_table, error);
    bool found;
    bool ok =
        table != NULL && marker_find_foreign_record(table, job->server->ledger, &found, error);
    if (ok && found) {
        marker_take_turn(table);
        ok = set_aside(job->server, table, error);
        marker_end_turn(table);
    }
    return ok;
}

/* For keys that a client chose to follow the table's last, which may have moved since. */
static bool check_append(struct job *job, struct table *table, struct slice first,
                         struct error *error)
{
    if (first.len == 0) {
        return true;
    }
    struct range rest;
    range_init(&rest, first, slice_of(NULL, 0));
    struct buffer taken = {0};
    bool ok = cursor_edge_key(table, NULL, &rest, false, &taken, error) &&
              (taken.len == 0 ||
               fail_as(error, ERROR_CONFLICT,
                       "table %s has got other records meanwhile, and these would be numbered over "
                       "them; nothing was added, so append them again",
                       names_label(&job->server->catalog, table_id(table)).text));
    buffer_fini(&taken);
    range_fini(&rest);
    return ok;
}

static bool refuse_records(struct job *job, struct table *table, struct error *error)
{
    return fail_as(
        error, ERROR_EXISTS,
        "table %s already has records; use --replace (replace=True) to put the output in "
        "their place, or --append (append=True) to merge it into them",
        names_label(&job->server->catalog, table_id(table)).text);
}

bool commit_check_ahead(struct job *job, struct table *table, const struct output_shape *output,
                        struct error *error)
{
    bool is_empty = true;
    return (!output->needs_no_records || guard_find_empty(table, &is_empty, error)) &&
           (is_empty || refuse_records(job, table, error)) &&
           columns_check(job, table, output, error);
}

/* One commit, or the check of one. */
struct commit {
    struct job *job;
    struct stage *stage;
    struct table *table;
    const struct output_shape *output;
    struct marker marker;
    struct guard guard;
};

static bool changes_operator(const struct commit *commit)
{
    return commit->output->replaces && !commit->output->follows_table &&
           table_exists(commit->table) && table_settings(commit->table).op != commit->output->op;
}

static bool only_inserts(const struct output_shape *output)
{
    return output->follows_rows || output->appends_from.len > 0;
}

/* A record that is kept must mean in the new table what it meant in the old one. */
static bool set_guard(struct commit *commit, struct error *error)
{
    const struct output_shape *output = commit->output;
    struct guard *guard = &commit->guard;
    *guard = (struct guard){
        .needs_no_records = output->needs_no_records,
        .watch = commit->job->watch,
        .keeps_newer = output->keeps_newer && !changes_operator(commit),
        .operands_overwrite = output->op == MERGE_ROW && columns_keep_last(&commit->marker.columns),
        .only_inserts = only_inserts(output),
    };
    if (guard->watch != NULL || guard->needs_no_records) {
        stage_guard(commit->stage, guard);
    }
    return !guard->keeps_newer || !output->replaces ||
           columns_cover_present(commit->table, &commit->marker.columns, &guard->keeps_newer,
                                 error);
}

static const char *advise_on_newer(const struct commit *commit)
{
    if (only_inserts(commit->output)) {
        return "Load the rows again";
    }
    if (commit->output->keeps_newer) {
        return "It cannot be kept, since the table is to get another operator or other columns; "
               "run the job again while nobody writes there, or into another table";
    }
    return commit->job->record.apid == 0
               ? "Send the request again, or start a copy job with keep-newer"
               : "Run the job again, or use --keep-newer (keep_newer=True) to leave such keys as "
                 "they are and commit the rest";
}

static void explain_verdict(const struct commit *commit, struct error *error)
{
    struct table *table = commit->table;
    if (commit->guard.verdict == GUARD_HAS_RECORDS) {
        refuse_records(commit->job, table, error);
    } else if (commit->guard.verdict == GUARD_HAS_NEWER) {
        struct marker present;
        marker_read(table, NULL, &present, error);
        error_set(error, ERROR_CONFLICT,
                  "%s of table %s was written after the job's snapshot, and the job would undo "
                  "that, so nothing was changed. %s",
                  key_show(&present.columns, buffer_slice(&commit->guard.key)).text,
                  names_label(&commit->job->server->catalog, table_id(table)).text,
                  advise_on_newer(commit));
        schema_fini(&present.columns);
    }
}

static bool begin(struct commit *commit, struct error *error)
{
    return check_append(commit->job, commit->table, buffer_slice(&commit->output->appends_from),
                        error) &&
           columns_settle(commit->job, commit->table, commit->output, &commit->marker, error) &&
           set_guard(commit, error);
}

static bool finish(struct commit *commit, bool ok, struct error *error)
{
    if (ok) {
        job_add(commit->job, STAT_KEPT_NEWER, (int64_t)commit->guard.kept);
    } else {
        explain_verdict(commit, error);
    }
    buffer_fini(&commit->guard.key);
    schema_fini(&commit->marker.columns);
    return ok;
}

/* That pull would keep the table from being reserved. The job's own watch goes on without it. */
static void end_pull(struct server *server, uint64_t apid)
{
    struct job *pull = registry_get(server->jobs, apid);
    if (pull != NULL) {
        job_stop(pull, OUTCOME_CANCELLED, NULL);
        while (!job_has_terminated(pull) && !server->stopping) {
            usleep(1000);
        }
    }
    job_release(pull);
}

/* RocksDB takes an operator only when it opens, so nobody else may be using the table. */
static bool commit_operator(struct commit *commit, struct error *error)
{
    struct job *job = commit->job;
    uint32_t id = table_id(commit->table);
    end_pull(job->server, commit->output->since);
    job_release_snapshots(job);
    struct table *reserved = names_take_table(&job->server->catalog, id, job->record.apid, error);
    if (reserved == NULL) {
        return fail_more(error, "the job would change its target's operator to %s, but %s",
                         merge_name(commit->output->op), error->message);
    }
    bool ok = stage_commit_operator(commit->stage, &commit->marker, error);
    table_unreserve(reserved);
    return ok;
}

bool commit_job(struct job *job, struct stage *stage, struct table *table,
                const struct output_shape *output, struct error *error)
{
    int64_t start = clock_now_ms();
    if (!lifecycle_begin_commit(job, table, error)) {
        return false;
    }
    struct commit commit = {job, stage, table, output, {0}, {0}};
    bool ok = begin(&commit, error);
    commit.marker.apid = job->record.apid;
    ok = ok && (changes_operator(&commit) ? commit_operator(&commit, error)
                                          : stage_commit(stage, &commit.marker, error));
    job_add(job, STAT_COMMIT_MS, clock_now_ms() - start);
    return finish(&commit, ok, error);
}

bool commit_try(struct job *job, struct stage *stage, struct table *table,
                const struct output_shape *output, struct error *error)
{
    struct commit commit = {job, stage, table, output, {0}, {0}};
    return finish(&commit, begin(&commit, error) && stage_check(stage, error), error);
}

bool commit_request(struct job *job, struct stage *stage, struct table *table,
                    const struct output_shape *output, struct error *error)
{
    struct commit commit = {job, stage, table, output, {0}, {0}};
    bool has_columns = !schema_is_blank(&output->columns);
    marker_take_turn(table);
    bool ok = (!has_columns || set_aside(job->server, table, error)) && begin(&commit, error) &&
              stage_commit(stage, has_columns ? &commit.marker : NULL, error);
    marker_end_turn(table);
    return finish(&commit, ok, error);
}
