#include "jobd/jobs/commit.h"

#include "api/system/clock.h"

bool commit_job(struct job *job, struct stage *stage, struct table *table,
                const struct range *clear, struct error *error)
{
    int64_t start = clock_now_ms();
    if (!job_begin_commit(job, table, error)) {
        return false;
    }
    bool ok = stage_commit(stage, clear, job->record.apid, error);
    if (!ok) {
        /* An error may come after the output is in place. The marker has the last word. */
        uint64_t marker;
        struct error ignored;
        ok = table_last_commit(table, &marker, &ignored) && marker == job->record.apid;
    }
    job_add(job, STAT_COMMIT_MS, clock_now_ms() - start);
    return ok;
}
