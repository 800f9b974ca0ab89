#include "jobd/jobs/commit.h"

#include "api/system/clock.h"

bool commit_job(struct job *job, struct stage *stage, struct table *table, struct error *error)
{
    int64_t start = clock_now_ms();
    if (!job_begin_commit(job, table, error)) {
        return false;
    }
    bool ok = stage_commit(stage, job->record.apid, error);
    job_add(job, STAT_COMMIT_MS, clock_now_ms() - start);
    return ok;
}
