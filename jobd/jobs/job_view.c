#include "jobd/jobs/job_view.h"

#include <inttypes.h>
#include <yakjob/protocol.h>

#include "jobd/jobs/registry.h"

bool lookup_init(struct lookup *lookup, struct server *server, uint64_t apid, struct error *error)
{
    *lookup = (struct lookup){.server = server, .job = registry_get(server->jobs, apid)};
    if (lookup->job != NULL) {
        return true;
    }
    /* A job is in the ledger a moment before it is in memory, and before anyone is told of it. */
    return ledger_get(server->ledger, apid, &lookup->record, error) &&
           (lookup->record.state == YAKJOB_STATE_TERMINATED ||
            fail(error, "there is no job %" PRIu64 ", or it has left the history", apid));
}

void lookup_fini(struct lookup *lookup)
{
    job_release(lookup->job);
    job_record_fini(&lookup->record);
}

const struct job_record *lookup_record(struct lookup *lookup)
{
    if (lookup->job != NULL && lookup->record.apid == 0) {
        job_describe(lookup->job, &lookup->record);
    }
    return &lookup->record;
}

bool lookup_notes(struct lookup *lookup, struct job_notes *notes, struct error *error)
{
    if (lookup->job == NULL) {
        return ledger_get_notes(lookup->server->ledger, lookup->record.apid, notes, error);
    }
    journal_copy_notes(&lookup->job->journal, notes);
    return true;
}
