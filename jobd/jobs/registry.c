#include "jobd/jobs/registry.h"

#include <inttypes.h>

#include "api/common/base/clock.h"
#include "api/common/base/fault.h"
#include "api/common/base/locks.h"
#include "api/common/base/text.h"
#include "api/common/wire/job_names.h"
#include "storage/interface/name.h"
#include "storage/interface/store.h"

struct registry {
    struct server *server;
    /* Makes looking for a token and adding the job one step. */
    pthread_mutex_t add_lock;
    bool refuses_new;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    /* By rising APID. Terminated jobs stay while they linger or are unsaved. */
    struct job **jobs;
    size_t count;
    size_t capacity;
    struct registry_counts counts;
    bool closed;
};

struct registry *registry_new(struct server *server)
{
    struct registry *registry = memory_new(1, sizeof *registry);
    registry->server = server;
    pthread_mutex_init(&registry->add_lock, NULL);
    pthread_mutex_init(&registry->lock, NULL);
    pthread_cond_init(&registry->changed, NULL);
    return registry;
}

void registry_free(struct registry *registry)
{
    if (registry == NULL) {
        return;
    }
    for (size_t i = 0; i < registry->count; i++) {
        job_release(registry->jobs[i]);
    }
    free((void *)registry->jobs);
    free(registry);
}

/* With the lock held: where the job is, or would be. */
static size_t position_of(const struct registry *registry, uint64_t apid)
{
    assert(mutex_is_mine(&registry->lock));
    size_t low = 0;
    for (size_t high = registry->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (registry->jobs[middle]->record.apid < apid) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

struct job *registry_get(struct registry *registry, uint64_t apid)
{
    pthread_mutex_lock(&registry->lock);
    size_t at = position_of(registry, apid);
    bool found = at < registry->count && registry->jobs[at]->record.apid == apid;
    struct job *job = found ? job_retain(registry->jobs[at]) : NULL;
    pthread_mutex_unlock(&registry->lock);
    return job;
}

void registry_forget(struct registry *registry, struct job *job)
{
    pthread_mutex_lock(&registry->lock);
    size_t at = position_of(registry, job->record.apid);
    bool found = at < registry->count && registry->jobs[at] == job;
    if (found) {
        registry->count--;
        memmove((void *)(registry->jobs + at), (void *)(registry->jobs + at + 1),
                (registry->count - at) * sizeof *registry->jobs);
    }
    pthread_mutex_unlock(&registry->lock);
    job_release(found ? job : NULL);
}

bool registry_visit(struct registry *registry, bool (*visit)(struct job *job, void *context),
                    void *context)
{
    pthread_mutex_lock(&registry->lock);
    size_t count = registry->count;
    struct job **jobs = (struct job **)memory_new(count, sizeof *jobs);
    for (size_t i = 0; i < count; i++) {
        jobs[i] = job_retain(registry->jobs[i]);
    }
    pthread_mutex_unlock(&registry->lock);
    bool ok = true;
    while (count-- > 0) {
        ok = ok && visit(jobs[count], context);
        job_release(jobs[count]);
    }
    free((void *)jobs);
    return ok;
}

static bool find_token(struct registry *registry, const struct job *job, struct slice token,
                       uint64_t *apid, struct error *error)
{
    struct job_record first = {0};
    bool ok = token.len == 0 || ledger_find_token(registry->server->ledger, job->record.submitter,
                                                  token, &first, error);
    if (ok && first.apid != 0 && first.type != job->record.type) {
        ok = fail(error, "token \"%s\" belongs to job %" PRIu64 ", a %s job; choose another",
                  text_show(token).text, first.apid, job_type_name(first.type));
    }
    *apid = ok ? first.apid : 0;
    job_record_fini(&first);
    return ok;
}

/* The lock keeps it from giving an APID that is in the ledger but not yet in memory. */
bool registry_find_token(struct registry *registry, const struct job *job, struct slice token,
                         uint64_t *apid, struct error *error)
{
    pthread_mutex_lock(&registry->add_lock);
    bool ok = find_token(registry, job, token, apid, error);
    pthread_mutex_unlock(&registry->add_lock);
    return ok;
}

struct registry_counts registry_count(struct registry *registry)
{
    pthread_mutex_lock(&registry->lock);
    struct registry_counts counts = registry->counts;
    pthread_mutex_unlock(&registry->lock);
    return counts;
}

struct snapshot_listing {
    snapshot_visitor *visit;
    void *context;
};

static bool list_snapshots(struct job *job, void *context)
{
    const struct snapshot_listing *listing = context;
    pthread_mutex_lock(&job->lock);
    for (size_t i = 0; i < job->snapshot_count; i++) {
        listing->visit(listing->context, job->record.apid,
                       table_id(snapshot_table(job->snapshots[i])),
                       snapshot_age_ms(job->snapshots[i]));
    }
    pthread_mutex_unlock(&job->lock);
    return true;
}

void registry_list_snapshots(struct registry *registry, snapshot_visitor *visit, void *context)
{
    registry_visit(registry, list_snapshots, &(struct snapshot_listing){visit, context});
}

static bool check_room(struct registry *registry, struct error *error)
{
    size_t live = registry_count(registry).live;
    if (registry->refuses_new) {
        return fail_as(error, ERROR_INTERRUPTED, "the server is stopping");
    }
    return live < registry->server->config.max_jobs ||
           fail_as(error, ERROR_BUSY,
                   "%zu jobs are open, which is the limit; wait for some, cancel some, or raise "
                   "--max-jobs",
                   live);
}

/* The ledger has the job. Its APID is above all those in memory. */
static void enter(struct registry *registry, struct job *job, uint64_t apid)
{
    job->record.apid = apid;
    job_recipe_fini(&job->recipe);
    fault_point("ledger-added");
    job_name_claims(job);
    pthread_mutex_lock(&registry->lock);
    registry->jobs = (struct job **)memory_reserve((void *)registry->jobs, &registry->capacity,
                                                   registry->count + 1, sizeof *registry->jobs);
    registry->jobs[registry->count++] = job_retain(job);
    if (registry->counts.live++ == 0) {
        pthread_cond_broadcast(&registry->changed);
    }
    pthread_mutex_unlock(&registry->lock);
}

bool registry_add_again(struct registry *registry, struct job *job, uint64_t apid,
                        struct error *error)
{
    struct job_record numbered = job->record;
    numbered.apid = apid;
    bool ok =
        check_room(registry, error) && ledger_reopen(registry->server->ledger, &numbered, error);
    if (ok) {
        enter(registry, job, apid);
    }
    return ok;
}

bool registry_add(struct registry *registry, struct job *job, struct slice token, uint64_t *apid,
                  struct error *error)
{
    pthread_mutex_lock(&registry->add_lock);
    bool ok = find_token(registry, job, token, apid, error);
    if (ok && *apid == 0) {
        struct job_record numbered = job->record;
        ok = check_room(registry, error) &&
             ledger_add(registry->server->ledger, &numbered, &job->recipe, token, error);
        if (ok) {
            enter(registry, job, numbered.apid);
        }
        *apid = job->record.apid;
    }
    pthread_mutex_unlock(&registry->add_lock);
    return ok;
}

void registry_count_thread(struct registry *registry, int change)
{
    pthread_mutex_lock(&registry->lock);
    registry->counts.threads += (size_t)change;
    if (registry->counts.threads == 0) {
        pthread_cond_broadcast(&registry->changed);
    }
    pthread_mutex_unlock(&registry->lock);
}

void registry_note_end(struct registry *registry, struct job *job)
{
    struct counts *counts = &registry->server->counts;
    counts->ended_jobs[job->record.type][job->record.outcome]++;
    counts->records_in += (uint64_t)job->statistics[STAT_RECORDS_IN];
    counts->records_out += (uint64_t)job->statistics[STAT_RECORDS_OUT];
    if (job->lingering_bytes == 0 && !job->keeps_result && !job->unsaved) {
        registry_forget(registry, job);
    }
    pthread_mutex_lock(&registry->lock);
    registry->counts.ended++;
    if (--registry->counts.live == 0) {
        pthread_cond_broadcast(&registry->changed);
    }
    pthread_mutex_unlock(&registry->lock);
}

bool registry_sleep(struct registry *registry, int64_t until_busy_ms, int64_t until_idle_ms)
{
    pthread_mutex_lock(&registry->lock);
    for (int result = 0; result == 0 && !registry->closed;) {
        int64_t until = registry->counts.live > 0 ? until_busy_ms : until_idle_ms;
        struct timespec moment = clock_deadline(until);
        result =
            pthread_cond_clockwait(&registry->changed, &registry->lock, CLOCK_MONOTONIC, &moment);
    }
    bool is_open = !registry->closed;
    pthread_mutex_unlock(&registry->lock);
    return is_open;
}

void registry_refuse_new(struct registry *registry)
{
    pthread_mutex_lock(&registry->add_lock);
    registry->refuses_new = true;
    pthread_mutex_unlock(&registry->add_lock);
}

void registry_close(struct registry *registry)
{
    pthread_mutex_lock(&registry->lock);
    while (registry->counts.live > 0 || registry->counts.threads > 0) {
        pthread_cond_wait(&registry->changed, &registry->lock);
    }
    registry->closed = true;
    pthread_cond_broadcast(&registry->changed);
    pthread_mutex_unlock(&registry->lock);
}
