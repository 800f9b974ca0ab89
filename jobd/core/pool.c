#include "jobd/core/pool.h"

#include <errno.h>
#include <pthread.h>
#include <time.h>

#include "api/common/base/memory.h"
#include "api/common/base/priority.h"

enum {
    MAX_THREADS_OF_A_KIND = 256,
    IDLE_SECONDS = 5
};
#define SECOND_NS INT64_C(1000000000)

struct task {
    struct task *next;
    void (*run)(void *argument);
    void *argument;
    enum work_kind kind;
};

struct queue {
    struct task *first;
    struct task *last;
    size_t count;
};

struct pool {
    pthread_mutex_t lock;
    pthread_cond_t work;
    pthread_cond_t emptied;
    /* The tasks that may run. `admitted` counts these and the running ones. */
    struct queue ready;
    size_t admitted[WORK_KINDS];
    /* Empty unless the kind is at its limit. */
    struct queue deferred[WORK_KINDS];
    size_t threads;
    size_t idle;
    bool closing;
};

static _Thread_local struct task *current_task;

static void queue_add(struct queue *queue, struct task *task)
{
    task->next = NULL;
    *(queue->count++ > 0 ? &queue->last->next : &queue->first) = task;
    queue->last = task;
}

/* NULL if it is empty. */
static struct task *queue_take(struct queue *queue)
{
    struct task *task = queue->first;
    if (task != NULL) {
        queue->first = task->next;
        queue->count--;
    }
    return task;
}

/* Gives a task's place to the next of its kind. True if that made a task ready. */
static bool pass_on_place(struct pool *pool, enum work_kind kind)
{
    struct task *next = queue_take(&pool->deferred[kind]);
    if (next != NULL) {
        queue_add(&pool->ready, next);
    } else {
        pool->admitted[kind]--;
    }
    return next != NULL;
}

/* False if the time ran out. */
static bool await_work(struct pool *pool, int64_t nanoseconds)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    nanoseconds += until.tv_nsec;
    until.tv_sec += nanoseconds / SECOND_NS;
    until.tv_nsec = nanoseconds % SECOND_NS;
    pool->idle++;
    int result = pthread_cond_clockwait(&pool->work, &pool->lock, CLOCK_MONOTONIC, &until);
    pool->idle--;
    return result != ETIMEDOUT;
}

/* NULL when the thread should end. The last one stays, in case no other can be started. */
static struct task *take(struct pool *pool)
{
    long nap_ns = priority_nap_ns();
    if (nap_ns > 0 && pool->ready.count == 0 && !pool->closing) {
        await_work(pool, nap_ns);
    }
    while (pool->ready.count == 0 && !pool->closing) {
        if (!await_work(pool, IDLE_SECONDS * SECOND_NS) && pool->threads > 1) {
            break;
        }
    }
    return queue_take(&pool->ready);
}

static void *work(void *argument)
{
    struct pool *pool = argument;
    pthread_setname_np(pthread_self(), "request");
    pthread_mutex_lock(&pool->lock);
    for (struct task *task; (task = take(pool)) != NULL;) {
        pthread_mutex_unlock(&pool->lock);
        priority_serve();
        current_task = task;
        task->run(task->argument);
        pthread_mutex_lock(&pool->lock);
        pass_on_place(pool, task->kind);
        free(task);
    }
    pool->threads--;
    pthread_cond_signal(&pool->emptied);
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

static void add_thread(struct pool *pool)
{
    pthread_t thread;
    if (pool->threads < (size_t)WORK_KINDS * MAX_THREADS_OF_A_KIND &&
        pthread_create(&thread, NULL, work, pool) == 0) {
        pthread_detach(thread);
        pool->threads++;
    }
}

struct pool *pool_new(void)
{
    struct pool *pool = memory_new(1, sizeof *pool);
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->work, NULL);
    pthread_cond_init(&pool->emptied, NULL);
    pthread_mutex_lock(&pool->lock);
    add_thread(pool);
    pthread_mutex_unlock(&pool->lock);
    return pool;
}

void pool_free(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    pool->closing = true;
    pthread_cond_broadcast(&pool->work);
    while (pool->threads > 0) {
        pthread_cond_wait(&pool->emptied, &pool->lock);
    }
    pthread_mutex_unlock(&pool->lock);
    free(pool);
}

void pool_submit(struct pool *pool, void (*run)(void *argument), void *argument)
{
    pool_submit_as(pool, WORK_BACKGROUND, run, argument);
}

void pool_submit_as(struct pool *pool, enum work_kind kind, void (*run)(void *argument),
                    void *argument)
{
    struct task *task = memory_new(1, sizeof *task);
    *task = (struct task){NULL, run, argument, kind};
    pthread_mutex_lock(&pool->lock);
    if (pool->admitted[kind] == MAX_THREADS_OF_A_KIND) {
        queue_add(&pool->deferred[kind], task);
    } else {
        pool->admitted[kind]++;
        queue_add(&pool->ready, task);
        if (pool->ready.count > pool->idle) {
            add_thread(pool);
        }
    }
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_signal(&pool->work);
}

bool pool_continue_as(struct pool *pool, enum work_kind kind)
{
    if (current_task->kind == kind) {
        return true;
    }
    pthread_mutex_lock(&pool->lock);
    bool has_place = pool->admitted[kind] < MAX_THREADS_OF_A_KIND;
    if (has_place) {
        pool->admitted[kind]++;
        if (pass_on_place(pool, current_task->kind)) {
            if (pool->ready.count > pool->idle) {
                add_thread(pool);
            }
            pthread_cond_signal(&pool->work);
        }
        current_task->kind = kind;
    }
    pthread_mutex_unlock(&pool->lock);
    return has_place;
}
