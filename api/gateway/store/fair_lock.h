/*
 * A lock that is shared or held alone, and given in the order of asking. pthread's prefers readers
 * or writers, and a few busy clients of that kind keep the others out for good.
 */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <sys/queue.h>

struct fair_lock {
    pthread_mutex_t mutex;
    unsigned holders;
    bool is_shared;
    STAILQ_HEAD(, fair_lock_waiter) waiters;
};

/* It may not be moved afterwards. */
void fair_lock_init(struct fair_lock *lock);
void fair_lock_fini(struct fair_lock *lock);

/* No thread may take it twice. */
void fair_lock_share(struct fair_lock *lock);
void fair_lock_hold_alone(struct fair_lock *lock);
void fair_lock_release(struct fair_lock *lock);
