#include "storage/sync/syncer.h"

#include <errno.h>
#include <pthread.h>

#include "api/common/base/clock.h"
#include "api/common/base/locks.h"

enum {
    /* That leaves the disk the other half of the second. */
    DELAY_MS = 500,
    /* A file system joins the syncs that wait together, so many tables take little longer than one.
     */
    THREADS = 8
};

static struct {
    pthread_mutex_t lock;
    pthread_cond_t queued;
    pthread_cond_t finished;
    /* All have the same delay, so the queue is in the order of their times. */
    struct sync_task *first;
    bool is_stopping;
    pthread_t threads[THREADS];
    int thread_count;
    int starts;
} syncer = {.lock = PTHREAD_MUTEX_INITIALIZER,
            .queued = PTHREAD_COND_INITIALIZER,
            .finished = PTHREAD_COND_INITIALIZER};

static void unlink_task(struct sync_task *task)
{
    assert(mutex_is_mine(&syncer.lock));
    struct sync_task **link = &syncer.first;
    while (task->is_queued && *link != task) {
        link = &(*link)->next;
    }
    if (task->is_queued) {
        *link = task->next;
        task->is_queued = false;
    }
}

static void run_first(void)
{
    assert(mutex_is_mine(&syncer.lock));
    struct sync_task *task = syncer.first;
    unlink_task(task);
    task->running++;
    if (syncer.first != NULL) {
        pthread_cond_signal(&syncer.queued);
    }
    pthread_mutex_unlock(&syncer.lock);
    task->run(task->context);
    pthread_mutex_lock(&syncer.lock);
    task->running--;
    pthread_cond_broadcast(&syncer.finished);
}

static void *serve(void *unused)
{
    pthread_setname_np(pthread_self(), "syncer");
    pthread_mutex_lock(&syncer.lock);
    while (!syncer.is_stopping) {
        if (syncer.first == NULL) {
            pthread_cond_wait(&syncer.queued, &syncer.lock);
        } else if (syncer.first->due_ms <= clock_now_ms()) {
            run_first();
        } else {
            struct timespec due = clock_deadline(syncer.first->due_ms);
            pthread_cond_clockwait(&syncer.queued, &syncer.lock, CLOCK_MONOTONIC, &due);
        }
    }
    pthread_mutex_unlock(&syncer.lock);
    return NULL;
}

bool syncer_start(struct error *error)
{
    syncer.starts++;
    for (; syncer.thread_count < THREADS; syncer.thread_count++) {
        errno = pthread_create(&syncer.threads[syncer.thread_count], NULL, serve, NULL);
        if (errno != 0) {
            return fail_errno(error, ERROR_GENERAL, "cannot start the threads that sync");
        }
    }
    return true;
}

void syncer_stop(void)
{
    if (--syncer.starts > 0) {
        return;
    }
    pthread_mutex_lock(&syncer.lock);
    syncer.is_stopping = true;
    pthread_cond_broadcast(&syncer.queued);
    pthread_mutex_unlock(&syncer.lock);
    while (syncer.thread_count > 0) {
        pthread_join(syncer.threads[--syncer.thread_count], NULL);
    }
    syncer.is_stopping = false;
}

void syncer_schedule(struct sync_task *task)
{
    pthread_mutex_lock(&syncer.lock);
    if (!task->is_queued) {
        struct sync_task **link = &syncer.first;
        while (*link != NULL) {
            link = &(*link)->next;
        }
        *link = task;
        task->next = NULL;
        task->due_ms = clock_now_ms() + DELAY_MS;
        task->is_queued = true;
        if (link == &syncer.first) {
            pthread_cond_signal(&syncer.queued);
        }
    }
    pthread_mutex_unlock(&syncer.lock);
}

void syncer_withdraw(struct sync_task *task)
{
    pthread_mutex_lock(&syncer.lock);
    unlink_task(task);
    pthread_mutex_unlock(&syncer.lock);
}

void syncer_cancel(struct sync_task *task)
{
    pthread_mutex_lock(&syncer.lock);
    while (task->running > 0) {
        pthread_cond_wait(&syncer.finished, &syncer.lock);
    }
    unlink_task(task);
    pthread_mutex_unlock(&syncer.lock);
}
