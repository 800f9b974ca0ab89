#include "jobd/jobs/shuffle/commit.h"

#include <inttypes.h>

#include "api/base/clock.h"
#include "jobd/core/log.h"
#include "jobd/jobs/lifecycle.h"
#include "storage/write/marker.h"

static bool set_aside(struct server *server, struct table *table, struct error *error)
{
    char *path;
    pthread_rwlock_rdlock(&server->writing);
    marker_take_turn(table);
    bool ok = marker_set_aside(table, server->ledger, &path, error);
    marker_end_turn(table);
    pthread_rwlock_unlock(&server->writing);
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
    return table != NULL && marker_find_foreign_record(table, job->server->ledger, &found, error) &&
           (!found || set_aside(job->server, table, error));
}

bool commit_job(struct job *job, struct stage *stage, struct table *table, struct error *error)
{
    int64_t start = clock_now_ms();
    if (!lifecycle_begin_commit(job, table, error)) {
        return false;
    }
    bool ok = stage_commit(stage, job->record.apid, error);
    job_add(job, STAT_COMMIT_MS, clock_now_ms() - start);
    return ok;
}
