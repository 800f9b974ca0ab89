#include "jobd/jobs/registry.h"

#include <errno.h>
#include <inttypes.h>
#include <malloc.h>

#include "api/system/clock.h"
#include "api/system/fault.h"
#include "api/wire/job_names.h"
#include "api/wire/text.h"
#include "jobd/log.h"
#include "jobd/pool.h"
#include "storage/store.h"
#include "storage/table.h"

#define MAX_LINGERING_BYTES (128 * MIB)
enum {
    TICK_MS = 10,
    CHORES_MS = 1000,
    MAX_LINGERING = 1024,
    DAY_MS = 86400000
};

struct registry {
    struct server *server;
    struct gate running;
    struct gate compiling;
    /* Makes looking for a token and adding the job one step. */
    pthread_mutex_t add_lock;
    bool interrupted;
    pthread_t clock;
    atomic_bool doing_chores;
    bool wants_trim;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    /* By rising APID. Terminated jobs stay while they linger or are unsaved. */
    struct job **jobs;
    size_t count;
    size_t capacity;
    size_t live;
    size_t threads;
    bool has_new_history;
    bool closed;
};

/* With the lock held: where the job is, or would be. */
static size_t position_of(const struct registry *registry, uint64_t apid)
{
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

static void forget(struct registry *registry, struct job *job)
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

/* Calls `visit` for each job, the newest first, without the lock. Stops at its first false. */
static bool visit_all(struct registry *registry, bool (*visit)(struct job *job, void *context),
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

size_t registry_count_live(struct registry *registry)
{
    pthread_mutex_lock(&registry->lock);
    size_t live = registry->live;
    pthread_mutex_unlock(&registry->lock);
    return live;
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
    visit_all(registry, list_snapshots, &(struct snapshot_listing){visit, context});
}

static bool check_room(struct registry *registry, struct error *error)
{
    size_t live = registry_count_live(registry);
    if (registry->interrupted) {
        return fail(error, "the server is stopping");
    }
    return live < registry->server->config.max_jobs ||
           fail(error,
                "%zu jobs are open, which is the limit; wait for some, cancel some, or raise "
                "--max-jobs",
                live);
}

static bool enter(struct registry *registry, struct job *job, struct slice token,
                  struct error *error)
{
    struct job_record numbered = job->record;
    if (!check_room(registry, error) ||
        !ledger_add(registry->server->ledger, &numbered, token, error)) {
        return false;
    }
    job->record.apid = numbered.apid;
    fault_point("ledger-added");
    for (size_t i = 0; i < job->table_count; i++) {
        table_name_claim(job->tables[i], numbered.apid);
    }
    pthread_mutex_lock(&registry->lock);
    registry->jobs = (struct job **)memory_reserve((void *)registry->jobs, &registry->capacity,
                                                   registry->count + 1, sizeof *registry->jobs);
    registry->jobs[registry->count++] = job_retain(job);
    if (registry->live++ == 0) {
        pthread_cond_broadcast(&registry->changed);
    }
    pthread_mutex_unlock(&registry->lock);
    return true;
}

bool registry_add(struct registry *registry, struct job *job, struct slice token, uint64_t *apid,
                  struct error *error)
{
    pthread_mutex_lock(&registry->add_lock);
    bool ok = find_token(registry, job, token, apid, error);
    if (ok && *apid == 0) {
        ok = enter(registry, job, token, error);
        *apid = job->record.apid;
    }
    pthread_mutex_unlock(&registry->add_lock);
    return ok;
}

struct gate *registry_running_gate(struct registry *registry)
{
    return &registry->running;
}

struct gate *registry_compiling_gate(struct registry *registry)
{
    return &registry->compiling;
}

void registry_wake_waiting(struct registry *registry)
{
    gate_wake(&registry->running);
    gate_wake(&registry->compiling);
}

void registry_count_thread(struct registry *registry, int change)
{
    pthread_mutex_lock(&registry->lock);
    registry->threads += (size_t)change;
    if (registry->threads == 0) {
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
    if (job->lingering_bytes == 0 && !job->unsaved) {
        forget(registry, job);
    }
    pthread_mutex_lock(&registry->lock);
    registry->has_new_history = true;
    if (--registry->live == 0) {
        pthread_cond_broadcast(&registry->changed);
    }
    pthread_mutex_unlock(&registry->lock);
}

static bool save(struct job *job, void *error)
{
    return job_save(job, error);
}

bool registry_save_all(struct registry *registry, struct error *error)
{
    return ledger_save_settled(registry->server->ledger, error) && visit_all(registry, save, error);
}

static void poke(void *argument)
{
    struct job *job = argument;
    job->kind->poke(job);
    job->may_poke = true;
    job_release(job);
}

struct tick {
    struct registry *registry;
    int64_t now_ms;
    size_t lingering;
    size_t lingering_bytes;
};

static bool attend(struct job *job, void *context)
{
    struct tick *tick = context;
    if (job_has_terminated(job)) {
        tick->lingering_bytes += job->lingering_bytes;
        bool stays = job->lingering_bytes > 0 && tick->now_ms < job->due_ms &&
                     ++tick->lingering <= MAX_LINGERING &&
                     tick->lingering_bytes <= MAX_LINGERING_BYTES + job->lingering_bytes;
        if (!stays && !job->unsaved) {
            forget(tick->registry, job);
        }
        return true;
    }
    job_answer_waiters(job, tick->now_ms);
    journal_offer_sample(&job->journal, (struct job_sample){tick->now_ms - job->started_ms,
                                                            job->statistics[STAT_RECORDS_IN]});
    if (tick->now_ms >= job->deadline_ms) {
        struct error error;
        error_set(&error, ERROR_GENERAL, "the job timed out after %" PRId64 " ms", job->timeout_ms);
        job_stop(job, OUTCOME_FAILED, &error);
    }
    if ((job->stop || tick->now_ms >= job->due_ms) && atomic_exchange(&job->may_poke, false)) {
        pool_submit(tick->registry->server->pool, poke, job_retain(job));
    }
    return true;
}

static void prune(struct registry *registry)
{
    const struct config *config = &registry->server->config;
    int64_t days = (int64_t)config->history_days;
    struct error error;
    if (!ledger_prune(registry->server->ledger, config->history_jobs,
                      days > 0 ? clock_wall_ms() - days * DAY_MS : 0, &error)) {
        log_write(LOG_WARNING, "%s", error.message);
    }
}

static void do_chores(void *argument)
{
    struct registry *registry = argument;
    pthread_mutex_lock(&registry->lock);
    bool jobs_ended = registry->has_new_history;
    registry->has_new_history = false;
    bool idle = registry->threads == 0;
    pthread_mutex_unlock(&registry->lock);

    struct error ignored;
    if (registry_save_all(registry, &ignored) &&
        (jobs_ended || registry->server->config.history_days > 0)) {
        prune(registry);
    }
    store_sweep_cache(registry->server->store);
    /* Gives the memory of finished jobs back to the system, once they have stopped coming. */
    if (idle && !jobs_ended && registry->wants_trim) {
        malloc_trim(0);
    }
    registry->wants_trim = jobs_ended || (registry->wants_trim && !idle);
    registry->doing_chores = false;
}

/* With the lock held. The clock ticks slowly while no job is live. */
static void sleep_until_tick(struct registry *registry, int64_t last_ms)
{
    for (int result = 0; result == 0 && !registry->closed;) {
        int64_t until = last_ms + (registry->live > 0 ? TICK_MS : CHORES_MS);
        struct timespec moment = {until / 1000, until % 1000 * 1000000};
        result =
            pthread_cond_clockwait(&registry->changed, &registry->lock, CLOCK_MONOTONIC, &moment);
    }
}

static void *run_clock(void *argument)
{
    struct registry *registry = argument;
    pthread_setname_np(pthread_self(), "clock");
    int64_t chores_ms = 0;
    pthread_mutex_lock(&registry->lock);
    while (!registry->closed) {
        pthread_mutex_unlock(&registry->lock);
        struct tick tick = {.registry = registry, .now_ms = clock_now_ms()};
        visit_all(registry, attend, &tick);
        if (tick.now_ms >= chores_ms && !atomic_exchange(&registry->doing_chores, true)) {
            chores_ms = tick.now_ms + CHORES_MS;
            pool_submit(registry->server->pool, do_chores, registry);
        }
        pthread_mutex_lock(&registry->lock);
        sleep_until_tick(registry, tick.now_ms);
    }
    pthread_mutex_unlock(&registry->lock);
    return NULL;
}

struct registry *registry_new(struct server *server, struct error *error)
{
    struct registry *registry = memory_new(1, sizeof *registry);
    registry->server = server;
    gate_init(&registry->running, server->config.max_running_jobs);
    gate_init(&registry->compiling, MAX(server->config.cores, 4));
    pthread_mutex_init(&registry->add_lock, NULL);
    pthread_mutex_init(&registry->lock, NULL);
    pthread_cond_init(&registry->changed, NULL);
    prune(registry);
    errno = pthread_create(&registry->clock, NULL, run_clock, registry);
    if (errno != 0) {
        error_set_errno(error, ERROR_GENERAL, "cannot start the clock thread");
        free(registry);
        return NULL;
    }
    return registry;
}

static bool interrupt(struct job *job, void *error)
{
    job_stop(job, OUTCOME_INTERRUPTED, error);
    return true;
}

void registry_interrupt(struct registry *registry)
{
    pthread_mutex_lock(&registry->add_lock);
    registry->interrupted = true;
    pthread_mutex_unlock(&registry->add_lock);
    struct error error;
    error_set(&error, ERROR_GENERAL, "the server was stopped before the job had finished");
    visit_all(registry, interrupt, &error);
    registry_wake_waiting(registry);
}

void registry_close(struct registry *registry)
{
    pthread_mutex_lock(&registry->lock);
    while (registry->live > 0 || registry->threads > 0) {
        pthread_cond_wait(&registry->changed, &registry->lock);
    }
    registry->closed = true;
    pthread_cond_broadcast(&registry->changed);
    pthread_mutex_unlock(&registry->lock);
    pthread_join(registry->clock, NULL);
    struct error ignored;
    registry_save_all(registry, &ignored);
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
