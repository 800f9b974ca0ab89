#include "jobd/core/semaphore.h"

#include "api/common/base/memory.h"

struct semaphore_waiter {
    struct semaphore_waiter *next;
};

void semaphore_init(struct semaphore *semaphore, size_t places)
{
    *semaphore = (struct semaphore){.free_places = places};
    pthread_mutex_init(&semaphore->lock, NULL);
    pthread_cond_init(&semaphore->changed, NULL);
}

static struct semaphore_waiter **link_to(struct semaphore *semaphore,
                                         const struct semaphore_waiter *waiter)
{
    struct semaphore_waiter **link = &semaphore->queue;
    while (*link != waiter) {
        link = &(*link)->next;
    }
    return link;
}

bool semaphore_acquire(struct semaphore *semaphore, const atomic_bool *stop)
{
    struct semaphore_waiter *waiter = memory_new(1, sizeof *waiter);
    pthread_mutex_lock(&semaphore->lock);
    *link_to(semaphore, NULL) = waiter;
    bool stopped;
    while (!(stopped = *stop) && (semaphore->queue != waiter || semaphore->free_places == 0)) {
        pthread_cond_wait(&semaphore->changed, &semaphore->lock);
    }
    *link_to(semaphore, waiter) = waiter->next;
    semaphore->free_places -= !stopped;
    if (semaphore->free_places > 0) {
        pthread_cond_broadcast(&semaphore->changed);
    }
    pthread_mutex_unlock(&semaphore->lock);
    free(waiter);
    return !stopped;
}

void semaphore_release(struct semaphore *semaphore)
{
    pthread_mutex_lock(&semaphore->lock);
    semaphore->free_places++;
    pthread_cond_broadcast(&semaphore->changed);
    pthread_mutex_unlock(&semaphore->lock);
}

void semaphore_wake(struct semaphore *semaphore)
{
    pthread_mutex_lock(&semaphore->lock);
    pthread_cond_broadcast(&semaphore->changed);
    pthread_mutex_unlock(&semaphore->lock);
}
