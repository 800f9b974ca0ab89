#include "jobd/jobs/shuffle/thread_group.h"

#include <errno.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "api/base/memory.h"

#define TIME_SLICE_NS 100000000
enum {
    NICENESS = 10
};

struct member {
    struct crew *crew;
    pthread_t thread;
};

struct crew {
    atomic_bool *stop;
    struct member *members;
    size_t size;
    _Atomic size_t next_number;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    /* NULL tells the members to leave. */
    crew_task *task;
    void *context;
    size_t round;
    size_t busy;
    bool failed;
    struct error error;
};

/*
 * A request that wakes up takes the processor from a thread with a longer time slice at once (from
 * Linux 6.12). The idle class would do that too, but would starve jobs on a busy machine. Workers
 * inherit all this.
 */
static void lower_priority(void)
{
    struct {
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t runtime, deadline, period;
    } attributes = {.size = sizeof attributes, .policy = SCHED_BATCH, .runtime = TIME_SLICE_NS};
    attributes.nice = MIN(getpriority(PRIO_PROCESS, 0) + NICENESS, PRIO_MAX - 1);
    syscall(SYS_sched_setattr, 0, &attributes, 0);
}

static void *work(void *argument)
{
    struct member *member = argument;
    struct crew *crew = member->crew;
    pthread_setname_np(pthread_self(), "crew");
    lower_priority();
    pthread_mutex_lock(&crew->lock);
    for (size_t round = 1;; round++) {
        while (crew->round < round) {
            pthread_cond_wait(&crew->changed, &crew->lock);
        }
        if (crew->task == NULL) {
            break;
        }
        pthread_mutex_unlock(&crew->lock);
        struct error error;
        bool ok = crew->task(crew->context, (size_t)(member - crew->members), &error);
        pthread_mutex_lock(&crew->lock);
        if (!ok && !crew->failed) {
            crew->failed = true;
            crew->error = error;
            *crew->stop = true;
        }
        if (--crew->busy == 0) {
            pthread_cond_broadcast(&crew->changed);
        }
    }
    pthread_mutex_unlock(&crew->lock);
    return NULL;
}

struct crew *crew_new(size_t size, atomic_bool *stop, struct error *error)
{
    struct crew *crew = memory_new(1, sizeof *crew);
    crew->stop = stop;
    crew->members = memory_new(size, sizeof *crew->members);
    pthread_mutex_init(&crew->lock, NULL);
    pthread_cond_init(&crew->changed, NULL);
    for (; crew->size < size; crew->size++) {
        struct member *member = &crew->members[crew->size];
        member->crew = crew;
        errno = pthread_create(&member->thread, NULL, work, member);
        if (errno != 0) {
            error_set_errno(error, ERROR_GENERAL, "cannot start %zu threads", size);
            crew_free(crew);
            return NULL;
        }
    }
    return crew;
}

/* Returns with the lock held. */
static void start_round(struct crew *crew, crew_task *task, void *context)
{
    pthread_mutex_lock(&crew->lock);
    crew->task = task;
    crew->context = context;
    crew->next_number = 0;
    crew->busy = crew->size;
    crew->round++;
    pthread_cond_broadcast(&crew->changed);
}

void crew_free(struct crew *crew)
{
    if (crew == NULL) {
        return;
    }
    start_round(crew, NULL, NULL);
    pthread_mutex_unlock(&crew->lock);
    for (size_t i = 0; i < crew->size; i++) {
        pthread_join(crew->members[i].thread, NULL);
    }
    free(crew->members);
    free(crew);
}

bool crew_run(struct crew *crew, crew_task *task, void *context, struct error *error)
{
    start_round(crew, task, context);
    while (crew->busy > 0) {
        pthread_cond_wait(&crew->changed, &crew->lock);
    }
    pthread_mutex_unlock(&crew->lock);
    if (crew->failed) {
        *error = crew->error;
        return false;
    }
    return !*crew->stop || fail(error, "the job was stopped");
}

bool crew_take(struct crew *crew, size_t count, size_t *number)
{
    *number = crew->next_number++;
    return *number < count && !*crew->stop;
}
