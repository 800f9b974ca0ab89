/* Lets a fixed number of threads in at a time, first come first served. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

struct semaphore {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    size_t free_places;
    struct semaphore_waiter *queue;
};

void semaphore_init(struct semaphore *semaphore, size_t places);
/* False, without a place, if `stop` is set first. Whoever sets it calls semaphore_wake. */
bool semaphore_acquire(struct semaphore *semaphore, const atomic_bool *stop);
void semaphore_release(struct semaphore *semaphore);
void semaphore_wake(struct semaphore *semaphore);
