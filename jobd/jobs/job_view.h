/* Finds a job, which is either still in memory or only a record in the ledger. */
#pragma once

#include "jobd/jobs/job.h"

struct job_view {
    struct server *server;
    /* NULL if the job is not in memory; `record` is then the ledger's. */
    struct job *job;
    struct job_record record;
};

/* Fails if there is no such job. Call job_view_fini whether or not it succeeds. */
bool job_view_init(struct job_view *view, struct server *server, uint64_t apid,
                   struct error *error);
void job_view_fini(struct job_view *view);

/* Wherever the job is. */
const struct job_record *job_view_record(struct job_view *view);
bool job_view_notes(struct job_view *view, struct job_notes *notes, struct error *error);
