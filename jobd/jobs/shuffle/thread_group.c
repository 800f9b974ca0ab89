#include "jobd/jobs/shuffle/thread_group.h"

#include "api/common/base/priority.h"

#include <errno.h>
#include <pthread.h>

#include "api/common/base/memory.h"

struct thread {
    struct thread_group *group;
    pthread_t id;
};

struct thread_group {
    atomic_bool *stop;
    struct thread *threads;
    size_t size;
    _Atomic size_t next_number;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    /* NULL tells the threads to leave. */
    thread_group_task *task;
    void *context;
    size_t round;
    size_t busy;
    bool failed;
    struct error error;
};

static void *work(void *argument)
{
    struct thread *thread = argument;
    struct thread_group *group = thread->group;
    pthread_setname_np(pthread_self(), "task");
    priority_give_way(THREAD_GROUP_NICENESS);
    pthread_mutex_lock(&group->lock);
    for (size_t round = 1;; round++) {
        while (group->round < round) {
            pthread_cond_wait(&group->changed, &group->lock);
        }
        if (group->task == NULL) {
            break;
        }
        pthread_mutex_unlock(&group->lock);
        struct error error;
        priority_begin_long_work();
        bool ok = group->task(group->context, (size_t)(thread - group->threads), &error);
        priority_end_long_work();
        pthread_mutex_lock(&group->lock);
        if (!ok && !group->failed) {
            group->failed = true;
            group->error = error;
            *group->stop = true;
        }
        if (--group->busy == 0) {
            pthread_cond_broadcast(&group->changed);
        }
    }
    pthread_mutex_unlock(&group->lock);
    return NULL;
}

struct thread_group *thread_group_new(size_t size, atomic_bool *stop, struct error *error)
{
    struct thread_group *group = memory_new(1, sizeof *group);
    group->stop = stop;
    group->threads = memory_new(size, sizeof *group->threads);
    pthread_mutex_init(&group->lock, NULL);
    pthread_cond_init(&group->changed, NULL);
    for (; group->size < size; group->size++) {
        struct thread *thread = &group->threads[group->size];
        thread->group = group;
        errno = pthread_create(&thread->id, NULL, work, thread);
        if (errno != 0) {
            error_set_errno(error, ERROR_GENERAL, "cannot start %zu threads", size);
            thread_group_free(group);
            return NULL;
        }
    }
    return group;
}

/* Returns with the lock held. */
static void start_round(struct thread_group *group, thread_group_task *task, void *context)
{
    pthread_mutex_lock(&group->lock);
    group->task = task;
    group->context = context;
    group->next_number = 0;
    group->busy = group->size;
    group->round++;
    pthread_cond_broadcast(&group->changed);
}

void thread_group_free(struct thread_group *group)
{
    if (group == NULL) {
        return;
    }
    start_round(group, NULL, NULL);
    pthread_mutex_unlock(&group->lock);
    for (size_t i = 0; i < group->size; i++) {
        pthread_join(group->threads[i].id, NULL);
    }
    free(group->threads);
    free(group);
}

bool thread_group_run(struct thread_group *group, thread_group_task *task, void *context,
                      struct error *error)
{
    start_round(group, task, context);
    while (group->busy > 0) {
        pthread_cond_wait(&group->changed, &group->lock);
    }
    pthread_mutex_unlock(&group->lock);
    if (group->failed) {
        *error = group->error;
        return false;
    }
    return !*group->stop || fail(error, "the job was stopped");
}

bool thread_group_take(struct thread_group *group, size_t count, size_t *number)
{
    *number = group->next_number++;
    return *number < count && !*group->stop;
}
