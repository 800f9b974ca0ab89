#include "jobd/requests/job_starts.h"

#include <stdio.h>

#include "jobd/jobs/alter/alter.h"
#include "jobd/jobs/bulk/copy.h"
#include "jobd/jobs/bulk/load.h"
#include "jobd/jobs/lease.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/map/map.h"
#include "jobd/jobs/registry.h"
#include "jobd/jobs/shuffle/commit.h"
#include "jobd/jobs/streams/forward.h"
#include "jobd/jobs/streams/pull.h"
#include "jobd/jobs/streams/push.h"
#include "jobd/requests/recipe.h"

static const struct job_kind *kind_of(const struct request *request)
{
    switch (request->type) {
    case YAKJOB_START_MAP:
        return request->options.input == INPUT_CLIENT ? &client_map_kind : &map_kind;
    case YAKJOB_START_PUSH:
        return &push_kind;
    case YAKJOB_START_COPY:
        return &copy_kind;
    case YAKJOB_START_LOAD:
        return &load_kind;
    case YAKJOB_START_ALTER:
        return &alter_kind;
    default:
        return request->options.endpoint.len > 0 ? &forward_kind : &pull_kind;
    }
}

struct job *job_start_new(struct server *server, const struct request *request,
                          const char *submitter)
{
    struct job *job = job_new(server, kind_of(request));
    snprintf(job->record.submitter, sizeof job->record.submitter, "%s", submitter);
    return job;
}

bool job_start_prepare(struct job *job, const struct request *request, struct error *error)
{
    return job->kind->prepare(job, request, error) && commit_prepare(job, error) &&
           job_note_tables(job, &request->options, error) && recipe_keep(job, request, error);
}

/* If another request with the same token gets in first, `apid` is that of its job. */
static bool start(struct exchange *exchange, struct job *job, const struct request *request,
                  uint64_t *apid, struct error *error)
{
    /* By the client's own request, which for a rerun is not `request`. */
    if (exchange->request->options.attached) {
        lease_attach(job, exchange->call->fd);
    }
    bool ok = job_start_prepare(job, request, error);
    /* Others can find the job as soon as it is added; they wait until it has started. */
    pthread_mutex_lock(&job->owner_lock);
    ok = ok && registry_add(exchange->server->jobs, job, request->options.token, apid, error);
    if (ok && job->record.apid != 0) {
        message_add_u64(&exchange->reply->body, *apid);
        lifecycle_start(job, exchange_take_reply(exchange));
    }
    pthread_mutex_unlock(&job->owner_lock);
    return ok;
}

bool job_start_and_answer(struct exchange *exchange, struct job *job, const struct request *request,
                          struct error *error)
{
    /* A retry must get its answer even if the request could no longer start a job. */
    uint64_t apid;
    bool ok =
        registry_find_token(exchange->server->jobs, job, request->options.token, &apid, error) &&
        (apid != 0 || start(exchange, job, request, &apid, error));
    if (ok && exchange->reply != NULL) {
        message_add_u64(&exchange->reply->body, apid);
    }
    job_release(job);
    return ok;
}

bool handle_start_job(struct exchange *exchange, struct error *error)
{
    struct job *job =
        job_start_new(exchange->server, exchange->request, exchange->call->caller.key.text);
    return job_start_and_answer(exchange, job, exchange->request, error);
}
