#include "jobd/pool.h"

#include <errno.h>
#include <pthread.h>
#include <time.h>

#include "api/wire/memory.h"

enum {
    MAX_THREADS = 256,
    IDLE_SECONDS = 5
};

struct task {
    struct task *next;
    void (*run)(void *argument);
    void *argument;
};

struct pool {
    pthread_mutex_t lock;
    pthread_cond_t work;
    pthread_cond_t emptied;
    struct task *first;
    struct task **end;
    size_t queued;
    size_t threads;
    size_t idle;
    bool closing;
};

/* NULL when the thread should end. The last one stays, in case no other can be started. */
static struct task *take(struct pool *pool)
{
    while (pool->first == NULL && !pool->closing) {
        struct timespec until;
        clock_gettime(CLOCK_MONOTONIC, &until);
        until.tv_sec += IDLE_SECONDS;
        pool->idle++;
        int result = pthread_cond_clockwait(&pool->work, &pool->lock, CLOCK_MONOTONIC, &until);
        pool->idle--;
        if (result == ETIMEDOUT && pool->threads > 1) {
            break;
        }
    }
    struct task *task = pool->first;
    if (task != NULL) {
        pool->first = task->next;
        pool->end = pool->first != NULL ? pool->end : &pool->first;
        pool->queued--;
    }
    return task;
}

static void *work(void *argument)
{
    struct pool *pool = argument;
    pthread_setname_np(pthread_self(), "request");
    pthread_mutex_lock(&pool->lock);
    for (struct task *task; (task = take(pool)) != NULL;) {
        pthread_mutex_unlock(&pool->lock);
        task->run(task->argument);
        free(task);
        pthread_mutex_lock(&pool->lock);
    }
    pool->threads--;
    pthread_cond_signal(&pool->emptied);
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

static void add_thread(struct pool *pool)
{
    pthread_t thread;
    if (pool->threads < MAX_THREADS && pthread_create(&thread, NULL, work, pool) == 0) {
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
    pool->end = &pool->first;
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
    struct task *task = memory_new(1, sizeof *task);
    *task = (struct task){NULL, run, argument};
    pthread_mutex_lock(&pool->lock);
    *pool->end = task;
    pool->end = &task->next;
    if (++pool->queued > pool->idle) {
        add_thread(pool);
    }
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_signal(&pool->work);
}
