#include "jobd/jobs/job_view.h"

#include <inttypes.h>
#include <yakjob/protocol.h>

#include "jobd/jobs/registry.h"

bool job_view_init(struct job_view *view, struct server *server, uint64_t apid, struct error *error)
{
    *view = (struct job_view){.server = server, .job = registry_get(server->jobs, apid)};
    if (view->job != NULL) {
        return true;
    }
    /*
     * A job that is in the ledger, unfinished, and not in memory is still being added. No client
     * has been told its APID yet, so it counts as missing.
     */
    return ledger_get(server->ledger, apid, &view->record, error) &&
           (view->record.state == YAKJOB_STATE_TERMINATED ||
            fail_as(error, ERROR_NO_JOB, "there is no job %" PRIu64 ", or it has left the history",
                    apid));
}

void job_view_fini(struct job_view *view)
{
    job_release(view->job);
    job_record_fini(&view->record);
}

const struct job_record *job_view_record(struct job_view *view)
{
    if (view->job != NULL && view->record.apid == 0) {
        job_describe(view->job, &view->record);
    }
    return &view->record;
}

bool job_view_notes(struct job_view *view, struct job_notes *notes, struct error *error)
{
    if (view->job == NULL) {
        return ledger_get_notes(view->server->ledger, view->record.apid, notes, error);
    }
    journal_copy_notes(&view->job->journal, notes);
    return true;
}
