/*
 * The `supply` thread starts the template, and so is the parent of all that is forked from it:
 * those workers have its low priority, and die with it.
 */
#include "jobd/jobs/map/worker_supply.h"

#include <errno.h>

#include "api/common/base/clock.h"
#include "api/common/base/locks.h"
#include "api/common/base/priority.h"
#include "jobd/jobs/shuffle/thread_group.h"

enum {
    MAX_READY = 8,
    IDLE_MS = 30000,
    LINK_TIMEOUT_MS = 1000
};

struct ready {
    struct worker_kind kind;
    struct worker *worker;
};

struct worker_supply {
    const char *path;
    pthread_t thread;
    atomic_bool closes;

    /* Held across a fork, and taken before `lock`. */
    pthread_mutex_t template_lock;
    struct process template;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    /* Changes only under both locks. */
    bool has_template;
    bool wants_template;
    int64_t used_ms;
    /* The oldest first. These and `wanted` hold references to their programs. */
    struct ready ready[MAX_READY];
    size_t ready_count;
    struct worker_kind wanted;
    size_t wanted_count;
    /* A list of struct ready, whose workers are to be ended. */
    struct buffer retired;
};

static void set_has_template(struct worker_supply *supply, bool has_template)
{
    assert(mutex_is_mine(&supply->template_lock));
    if (!has_template) {
        process_fini(&supply->template);
    }
    pthread_mutex_lock(&supply->lock);
    supply->has_template = has_template;
    pthread_mutex_unlock(&supply->lock);
}

/* NULL without a template that works. */
static struct worker *fork_worker(struct worker_supply *supply, const atomic_bool *stop)
{
    struct worker *worker = NULL;
    pthread_mutex_lock(&supply->template_lock);
    if (supply->has_template && !*stop && (worker = worker_fork(&supply->template, stop)) == NULL) {
        set_has_template(supply, false);
    }
    pthread_mutex_unlock(&supply->template_lock);
    return worker;
}

static bool link_worker(struct worker *worker, const struct worker_kind *kind,
                        struct worker_watch watch)
{
    worker_admit(worker, kind->terms, watch);
    struct slice object = buffer_slice(&kind->program->object);
    return worker_send(worker, ORDER_LINK, &object, 1, -1);
}

static bool is_of_kind(const struct ready *ready, const struct worker_kind *kind)
{
    return ready->kind.program == kind->program &&
           memcmp(&ready->kind.terms, &kind->terms, sizeof kind->terms) == 0;
}

static struct ready remove_ready(struct worker_supply *supply, size_t index)
{
    assert(mutex_is_mine(&supply->lock));
    struct ready *at = &supply->ready[index];
    struct ready removed = *at;
    memmove(at, at + 1, (--supply->ready_count - index) * sizeof *at);
    return removed;
}

static void retire(struct worker_supply *supply, struct ready ready)
{
    assert(mutex_is_mine(&supply->lock));
    buffer_append(&supply->retired, slice_of(&ready, sizeof ready));
    pthread_cond_broadcast(&supply->changed);
}

/*
 * The steps of the supply's thread. Each is called with the lock, and lets go of it for its work.
 */

/* If this fails, the job's own attempt to start a worker finds the cause. */
static void start_template(struct worker_supply *supply)
{
    pthread_mutex_unlock(&supply->lock);
    pthread_mutex_lock(&supply->template_lock);
    struct error ignored;
    if (!supply->has_template) {
        set_has_template(supply,
                         process_start(&supply->template, supply->path, "template", &ignored));
    }
    pthread_mutex_unlock(&supply->template_lock);
    pthread_mutex_lock(&supply->lock);
    supply->wants_template = false;
    pthread_cond_broadcast(&supply->changed);
}

static void end_retired(struct worker_supply *supply)
{
    struct buffer retired = supply->retired;
    supply->retired = (struct buffer){0};
    pthread_mutex_unlock(&supply->lock);
    for (size_t at = 0; at < retired.len; at += sizeof(struct ready)) {
        const struct ready *ready = (const struct ready *)(retired.data + at);
        worker_free(ready->worker);
        program_release(ready->kind.program);
    }
    buffer_fini(&retired);
    pthread_mutex_lock(&supply->lock);
}

static void ignore_log(void *context, struct slice text)
{
}

static void make_ready(struct worker_supply *supply)
{
    struct ready ready = {.kind = supply->wanted};
    if (--supply->wanted_count > 0) {
        program_retain(ready.kind.program);
    }
    pthread_mutex_unlock(&supply->lock);
    struct worker_watch watch = {&supply->closes, LINK_TIMEOUT_MS, LINK_TIMEOUT_MS, ignore_log,
                                 NULL};
    ready.worker = fork_worker(supply, &supply->closes);
    bool ok = ready.worker != NULL && link_worker(ready.worker, &ready.kind, watch);
    pthread_mutex_lock(&supply->lock);
    if (!ok) {
        retire(supply, ready);
        return;
    }
    if (supply->ready_count == MAX_READY) {
        retire(supply, remove_ready(supply, 0));
    }
    supply->ready[supply->ready_count++] = ready;
}

static void end_all(struct worker_supply *supply)
{
    while (supply->ready_count > 0) {
        retire(supply, remove_ready(supply, 0));
    }
    end_retired(supply);
    pthread_mutex_unlock(&supply->lock);
    pthread_mutex_lock(&supply->template_lock);
    if (supply->has_template) {
        set_has_template(supply, false);
    }
    pthread_mutex_unlock(&supply->template_lock);
    pthread_mutex_lock(&supply->lock);
}

static void *run(void *argument)
{
    struct worker_supply *supply = argument;
    pthread_setname_np(pthread_self(), "supply");
    priority_give_way(THREAD_GROUP_NICENESS);
    pthread_mutex_lock(&supply->lock);
    while (!supply->closes) {
        if (supply->wants_template) {
            start_template(supply);
        } else if (supply->retired.len > 0) {
            end_retired(supply);
        } else if (supply->wanted_count > 0) {
            make_ready(supply);
        } else if (!supply->has_template && supply->ready_count == 0) {
            pthread_cond_wait(&supply->changed, &supply->lock);
        } else if (clock_now_ms() < supply->used_ms + IDLE_MS) {
            struct timespec moment = clock_deadline(supply->used_ms + IDLE_MS);
            pthread_cond_clockwait(&supply->changed, &supply->lock, CLOCK_MONOTONIC, &moment);
        } else {
            end_all(supply);
        }
    }
    end_all(supply);
    pthread_mutex_unlock(&supply->lock);
    return NULL;
}

struct worker_supply *worker_supply_new(const char *path, struct error *error)
{
    struct worker_supply *supply = memory_new(1, sizeof *supply);
    supply->path = path;
    pthread_mutex_init(&supply->template_lock, NULL);
    pthread_mutex_init(&supply->lock, NULL);
    pthread_cond_init(&supply->changed, NULL);
    errno = pthread_create(&supply->thread, NULL, run, supply);
    if (errno != 0) {
        error_set_errno(error, ERROR_GENERAL, "cannot start the thread that supplies workers");
        free(supply);
        return NULL;
    }
    return supply;
}

static void forget_wanted(struct worker_supply *supply)
{
    if (supply->wanted_count > 0) {
        program_release(supply->wanted.program);
    }
    supply->wanted_count = 0;
}

void worker_supply_free(struct worker_supply *supply)
{
    if (supply == NULL) {
        return;
    }
    pthread_mutex_lock(&supply->lock);
    supply->closes = true;
    forget_wanted(supply);
    pthread_cond_broadcast(&supply->changed);
    pthread_mutex_unlock(&supply->lock);
    pthread_join(supply->thread, NULL);
    free(supply);
}

static void ask_for_template(struct worker_supply *supply)
{
    assert(mutex_is_mine(&supply->lock));
    supply->used_ms = clock_now_ms();
    if (!supply->has_template) {
        supply->wants_template = true;
        pthread_cond_broadcast(&supply->changed);
    }
}

void worker_supply_expect(struct worker_supply *supply)
{
    pthread_mutex_lock(&supply->lock);
    ask_for_template(supply);
    pthread_mutex_unlock(&supply->lock);
}

/* One that has been killed, or has failed to link, is no job's concern. */
static struct worker *take_ready(struct worker_supply *supply, const struct worker_kind *kind)
{
    for (size_t i = 0; i < supply->ready_count;) {
        if (!is_of_kind(&supply->ready[i], kind)) {
            i++;
            continue;
        }
        struct ready ready = remove_ready(supply, i);
        if (process_is_silent(&ready.worker->process)) {
            program_release(ready.kind.program);
            return ready.worker;
        }
        retire(supply, ready);
    }
    return NULL;
}

struct worker *worker_supply_take(struct worker_supply *supply, const struct worker_kind *kind,
                                  struct worker_watch watch, struct error *error)
{
    pthread_mutex_lock(&supply->lock);
    ask_for_template(supply);
    struct worker *worker = take_ready(supply, kind);
    while (worker == NULL && supply->wants_template) {
        pthread_cond_wait(&supply->changed, &supply->lock);
    }
    pthread_mutex_unlock(&supply->lock);
    if (worker != NULL) {
        worker->watch = watch;
        return worker;
    }
    worker = fork_worker(supply, watch.stop);
    if (worker == NULL) {
        worker = worker_start(supply->path, "run", error);
    }
    if (worker != NULL) {
        link_worker(worker, kind, watch);
    }
    return worker;
}

void worker_supply_retire(struct worker_supply *supply, struct worker *worker)
{
    pthread_mutex_lock(&supply->lock);
    retire(supply, (struct ready){.worker = worker});
    pthread_mutex_unlock(&supply->lock);
}

void worker_supply_prepare(struct worker_supply *supply, const struct worker_kind *kind,
                           size_t count)
{
    pthread_mutex_lock(&supply->lock);
    ask_for_template(supply);
    forget_wanted(supply);
    count = MIN(count, MAX_READY);
    for (size_t i = 0; i < supply->ready_count && count > 0; i++) {
        count -= is_of_kind(&supply->ready[i], kind);
    }
    if (count > 0) {
        supply->wanted = (struct worker_kind){program_retain(kind->program), kind->terms};
        supply->wanted_count = count;
        pthread_cond_broadcast(&supply->changed);
    }
    pthread_mutex_unlock(&supply->lock);
}
