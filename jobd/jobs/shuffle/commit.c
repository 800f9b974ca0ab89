#include "jobd/jobs/shuffle/commit.h"

#include <inttypes.h>

#include "api/base/clock.h"
#include "api/transport/log.h"
#include "jobd/jobs/lifecycle.h"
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
        pthread_rwlock_rdlock(&job->server->writing);
        marker_take_turn(table);
        ok = set_aside(job->server, table, error);
        marker_end_turn(table);
        pthread_rwlock_unlock(&job->server->writing);
    }
    return ok;
}

/* A client numbers its rows on from the table's last, which another load may have moved since. */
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
               fail(error,
                    "table %s has got other records meanwhile, and these would be numbered over "
                    "them; nothing was added, so append them again",
                    names_label(&job->server->catalog, table_id(table)).text));
    buffer_fini(&taken);
    range_fini(&rest);
    return ok;
}

bool commit_job(struct job *job, struct stage *stage, struct table *table,
                struct output_shape output, struct error *error)
{
    int64_t start = clock_now_ms();
    if (!lifecycle_begin_commit(job, table, error)) {
        return false;
    }
    struct marker marker = {0};
    bool ok = check_append(job, table, output.appends_from, error) &&
              columns_settle(job, table, output, &marker, error);
    marker.apid = job->record.apid;
    ok = ok && stage_commit(stage, &marker, error);
    schema_fini(&marker.columns);
    job_add(job, STAT_COMMIT_MS, clock_now_ms() - start);
    return ok;
}

static bool commit_with_columns(struct job *job, struct stage *stage, struct table *table,
                                struct output_shape output, struct error *error)
{
    struct marker marker = {0};
    bool ok = set_aside(job->server, table, error) &&
              columns_settle(job, table, output, &marker, error) &&
              stage_commit(stage, &marker, error);
    schema_fini(&marker.columns);
    return ok;
}

bool commit_request(struct job *job, struct stage *stage, struct table *table,
                    struct output_shape output, struct error *error)
{
    if (output.columns->layout == SCHEMA_NONE) {
        return stage_commit(stage, NULL, error);
    }
    marker_take_turn(table);
    bool ok = commit_with_columns(job, stage, table, output, error);
    marker_end_turn(table);
    return ok;
}
