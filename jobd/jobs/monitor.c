#include "jobd/jobs/monitor.h"

#include <errno.h>
#include <inttypes.h>
#include <malloc.h>

#include "api/common/base/clock.h"
#include "api/common/transport/log.h"
#include "jobd/core/memory_plan.h"
#include "jobd/core/pool.h"
#include "jobd/jobs/lease.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/registry.h"

enum {
    TICK_MS = 10,
    HOUSEKEEPING_MS = 1000,
    MAX_LINGERING = 1024,
    DAY_MS = 86400000
};

struct monitor {
    struct server *server;
    pthread_t thread;
    /* While this is set, the members below belong to a thread of the pool. */
    atomic_bool keeps_house;
    uint64_t jobs_ended;
    bool wants_trim;
};

static void on_timer(void *argument)
{
    struct job *job = argument;
    job->kind->on_timer(job);
    job->timer_is_armed = true;
    job_release(job);
}

struct tick {
    int64_t now_ms;
    size_t lingering;
    size_t lingering_bytes;
};

static bool attend(struct job *job, void *context)
{
    struct tick *tick = context;
    if (job_has_terminated(job)) {
        if (job->keeps_result && lease_is_attached(job)) {
            job_renew_lease(job);
        } else if (job->keeps_result && tick->now_ms >= job->due_ms &&
                   !lease_will_be_renewed(job)) {
            job->keeps_result = false;
        }
        tick->lingering_bytes += job->lingering_bytes;
        bool stays =
            job->lingering_bytes > 0 && tick->now_ms < job->due_ms &&
            ++tick->lingering <= MAX_LINGERING &&
            tick->lingering_bytes <=
                memory_plan_of(&job->server->config).lingering_chunks + job->lingering_bytes;
        if (!stays && !job->keeps_result && !job->unsaved) {
            registry_forget(job->server->jobs, job);
        }
        return true;
    }
    job_answer_waiters(job, tick->now_ms);
    journal_offer_sample(&job->journal, (struct job_sample){tick->now_ms - job->started_ms,
                                                            job->statistics[STAT_RECORDS_IN]});
    if (tick->now_ms >= job->deadline_ms) {
        struct error error;
        error_set(&error, ERROR_OVER_LIMIT, "the job timed out after %" PRId64 " ms",
                  job->timeout_ms);
        job_stop(job, OUTCOME_FAILED, &error);
    }
    if ((job->stop || tick->now_ms >= job->due_ms) &&
        atomic_exchange(&job->timer_is_armed, false)) {
        pool_submit(job->server->pool, on_timer, job_retain(job));
    }
    return true;
}

static void prune_history(const struct server *server)
{
    int64_t days = (int64_t)server->config.history_days;
    struct error error;
    if (!ledger_prune(server->ledger, server->config.history_jobs,
                      days > 0 ? clock_wall_ms() - days * DAY_MS : 0, &error)) {
        log_write(LOG_WARNING, "%s", error.message);
    }
}

static void keep_house(void *argument)
{
    struct monitor *monitor = argument;
    struct server *server = monitor->server;
    struct registry_counts counts = registry_count(server->jobs);
    bool some_ended = counts.ended != monitor->jobs_ended;
    bool idle = counts.threads == 0;
    monitor->jobs_ended = counts.ended;

    struct error ignored;
    if (lifecycle_save_outcomes(server, &ignored) &&
        (some_ended || server->config.history_days > 0)) {
        prune_history(server);
    }
    store_close_idle_tables(server->store);
    /* Gives the memory of finished jobs back to the system, once they have stopped coming. */
    if (idle && !some_ended && monitor->wants_trim) {
        malloc_trim(0);
    }
    monitor->wants_trim = some_ended || (monitor->wants_trim && !idle);
    monitor->keeps_house = false;
}

static void *run(void *argument)
{
    struct monitor *monitor = argument;
    struct server *server = monitor->server;
    pthread_setname_np(pthread_self(), "clock");
    int64_t housekeeping_ms = 0;
    struct tick tick;
    do {
        tick = (struct tick){.now_ms = clock_now_ms()};
        registry_visit(server->jobs, attend, &tick);
        if (tick.now_ms >= housekeeping_ms && !atomic_exchange(&monitor->keeps_house, true)) {
            housekeeping_ms = tick.now_ms + HOUSEKEEPING_MS;
            pool_submit(server->pool, keep_house, monitor);
        }
    } while (registry_sleep(server->jobs, tick.now_ms + TICK_MS, tick.now_ms + HOUSEKEEPING_MS));
    return NULL;
}

struct monitor *monitor_start(struct server *server, struct error *error)
{
    struct monitor *monitor = memory_new(1, sizeof *monitor);
    monitor->server = server;
    prune_history(server);
    errno = pthread_create(&monitor->thread, NULL, run, monitor);
    if (errno != 0) {
        error_set_errno(error, ERROR_GENERAL, "cannot start the clock thread");
        free(monitor);
        return NULL;
    }
    return monitor;
}

static bool interrupt(struct job *job, void *unused)
{
    struct error error;
    error_set(&error, ERROR_INTERRUPTED, "the server was stopped before the job had finished%s",
              job->recipe.restarts ? "; it starts again when the server does" : "");
    job_stop(job, OUTCOME_INTERRUPTED, &error);
    return true;
}

void monitor_interrupt_jobs(struct monitor *monitor)
{
    struct server *server = monitor->server;
    registry_refuse_new(server->jobs);
    registry_visit(server->jobs, interrupt, NULL);
    /* A request that saves a mapper waits for a compiler too. */
    semaphore_wake(&server->compilers);
}

void monitor_stop(struct monitor *monitor)
{
    registry_close(monitor->server->jobs);
    pthread_join(monitor->thread, NULL);
    struct error ignored;
    lifecycle_save_outcomes(monitor->server, &ignored);
}

void monitor_free(struct monitor *monitor)
{
    free(monitor);
}
