#include "api/gateway/store/fair_lock.h"

struct fair_lock_waiter {
    bool shares;
    bool is_admitted;
    pthread_cond_t admitted;
    STAILQ_ENTRY(fair_lock_waiter) siblings;
};

void fair_lock_init(struct fair_lock *lock)
{
    *lock = (struct fair_lock){0};
    pthread_mutex_init(&lock->mutex, NULL);
    STAILQ_INIT(&lock->waiters);
}

void fair_lock_fini(struct fair_lock *lock)
{
    pthread_mutex_destroy(&lock->mutex);
}

static void admit_waiters(struct fair_lock *lock)
{
    while (!STAILQ_EMPTY(&lock->waiters)) {
        struct fair_lock_waiter *first = STAILQ_FIRST(&lock->waiters);
        if (lock->holders > 0 && !(lock->is_shared && first->shares)) {
            return;
        }
        STAILQ_REMOVE_HEAD(&lock->waiters, siblings);
        lock->holders++;
        lock->is_shared = first->shares;
        first->is_admitted = true;
        pthread_cond_signal(&first->admitted);
    }
}

static void take(struct fair_lock *lock, bool shares)
{
    struct fair_lock_waiter waiter = {.shares = shares};
    pthread_cond_init(&waiter.admitted, NULL);
    pthread_mutex_lock(&lock->mutex);
    STAILQ_INSERT_TAIL(&lock->waiters, &waiter, siblings);
    admit_waiters(lock);
    while (!waiter.is_admitted) {
        pthread_cond_wait(&waiter.admitted, &lock->mutex);
    }
    pthread_mutex_unlock(&lock->mutex);
    pthread_cond_destroy(&waiter.admitted);
}

void fair_lock_share(struct fair_lock *lock)
{
    take(lock, true);
}

void fair_lock_hold_alone(struct fair_lock *lock)
{
    take(lock, false);
}

void fair_lock_release(struct fair_lock *lock)
{
    pthread_mutex_lock(&lock->mutex);
    lock->holders--;
    admit_waiters(lock);
    pthread_mutex_unlock(&lock->mutex);
}
