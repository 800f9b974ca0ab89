/* Requests that start a job of any kind. */
#include "jobd/jobs/bulk/copy.h"
#include "jobd/jobs/bulk/load.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/map/map.h"
#include "jobd/jobs/registry.h"
#include "jobd/jobs/shuffle/commit.h"
#include "jobd/jobs/streams/forward.h"
#include "jobd/jobs/streams/pull.h"
#include "jobd/jobs/streams/push.h"
#include "jobd/requests/handlers.h"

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
    default:
        return request->options.endpoint.len > 0 ? &forward_kind : &pull_kind;
    }
}

/* If another request with the same token gets in first, `apid` is that of its job. */
static bool start(struct exchange *exchange, struct job *job, uint64_t *apid, struct error *error)
{
    const struct request *request = exchange->request;
    struct range range;
    exchange_range(exchange, &range);
    bool ok = job->kind->prepare(job, request, &range, error) && commit_prepare(job, error);
    range_fini(&range);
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

bool handle_start_job(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct job *job = job_new(exchange->server, kind_of(request));
    memcpy(job->record.submitter, exchange->call->caller.key.text, sizeof job->record.submitter);
    /* A retry must get its answer even if the request could no longer start a job. */
    uint64_t apid;
    bool ok =
        registry_find_token(exchange->server->jobs, job, request->options.token, &apid, error) &&
        (apid != 0 || start(exchange, job, &apid, error));
    if (ok && exchange->reply != NULL) {
        message_add_u64(&exchange->reply->body, apid);
    }
    job_release(job);
    return ok;
}
