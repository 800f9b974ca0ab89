/* Finds a job, which is either still in memory or only a record in the ledger. */
#pragma once

#include "jobd/jobs/job.h"

struct lookup {
    struct server *server;
    /* NULL if the job is not in memory; `record` is then the ledger's. */
    struct job *job;
    struct job_record record;
};

/* Fails if there is no such job. Call lookup_fini whether or not it succeeds. */
bool lookup_init(struct lookup *lookup, struct server *server, uint64_t apid, struct error *error);
void lookup_fini(struct lookup *lookup);

/* Wherever the job is. */
const struct job_record *lookup_record(struct lookup *lookup);
bool lookup_notes(struct lookup *lookup, struct job_notes *notes, struct error *error);
