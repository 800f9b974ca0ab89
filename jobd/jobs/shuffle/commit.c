#include "jobd/jobs/shuffle/commit.h"

#include <unistd.h>

#include "api/common/base/clock.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/registry.h"
#include "storage/interface/schema.h"

bool commit_prepare(struct job *job, struct error *error)
{
    if (job->record.output_table == LEDGER_NO_TABLE) {
        return true;
    }
    struct table *table = job_claim(job, (uint32_t)job->record.output_table, error);
    return table != NULL && table_prepare_for_job(&job->server->catalog, table, error);
}

bool commit_spare_rows(struct job *job, struct table *table, struct output_shape *output,
                       struct error *error)
{
    bool is_empty = true;
    bool ok = table_settings(table).op != MERGE_REPLACE || table_is_empty(table, &is_empty, error);
    if (ok && !is_empty) {
        output->spares_rows = job_snapshot(job, table_id(table), error);
    }
    return ok;
}

static bool run(struct job *job, struct bulk_write *bulk, bool only_checks, struct error *error)
{
    struct commit commit = {COMMIT_BULK,
                            .bulk = bulk,
                            .apid = job->record.apid,
                            .watch = job->watch,
                            .alter_count = only_checks ? NULL : &job->alter_count,
                            .only_checks = only_checks};
    bool ok = table_commit(&commit, error);
    job_add(job, STAT_KEPT_NEWER, ok ? (int64_t)commit.kept : 0);
    return ok;
}

bool commit_try(struct job *job, struct bulk_write *bulk, struct error *error)
{
    return run(job, bulk, true, error);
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

bool commit_job(struct job *job, struct bulk_write *bulk, struct table *table,
                const struct output_shape *output, struct error *error)
{
    int64_t start = clock_now_ms();
    if (!lifecycle_begin_commit(job, table, error)) {
        return false;
    }
    if (bulk_write_changes_operator(bulk)) {
        end_pull(job->server, output->since);
        job_release_snapshots(job);
    }
    bool ok = run(job, bulk, false, error);
    job_add(job, STAT_COMMIT_MS, clock_now_ms() - start);
    return ok;
}
