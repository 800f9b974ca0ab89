/* Starts a job of any kind, for a request that has come in or that the ledger has kept. */
#pragma once

#include "jobd/jobs/job.h"
#include "jobd/requests/handlers.h"

struct job *job_start_new(struct server *server, const struct request *request,
                          const char *submitter);
/* Takes all that the job needs from the request, short of giving it an APID. */
bool job_start_prepare(struct job *job, const struct request *request, struct error *error);
/* Prepares and starts it, unless its token is taken, and answers with the APID. Takes the job. */
bool job_start_and_answer(struct exchange *exchange, struct job *job, const struct request *request,
                          struct error *error);
