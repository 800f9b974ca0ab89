/* What pthread's locks lack. */
#pragma once

#include <assert.h>
#include <pthread.h>
#include <stdbool.h>
#include <unistd.h>

/* New readers wait behind a waiting writer, so no thread may take it twice. */
static inline void rwlock_init_writers_first(pthread_rwlock_t *lock)
{
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(lock, &attributes);
    pthread_rwlockattr_destroy(&attributes);
}

/* The rest is for assertions. glibc notes in each lock which thread has it, so they cost little. */

static inline pid_t lock_thread_id(void)
{
    static _Thread_local pid_t id;
    if (id == 0) {
        id = gettid();
    }
    return id;
}

static inline bool mutex_is_mine(const pthread_mutex_t *mutex)
{
    return __atomic_load_n(&mutex->__data.__owner, __ATOMIC_RELAXED) == lock_thread_id();
}

/* Whether this thread has it alone. */
static inline bool rwlock_is_mine(const pthread_rwlock_t *lock)
{
    return __atomic_load_n(&lock->__data.__cur_writer, __ATOMIC_RELAXED) == lock_thread_id();
}

/* The same, or some thread shares it. Readers are counted above three bits of state. */
static inline bool rwlock_is_held(const pthread_rwlock_t *lock)
{
    return rwlock_is_mine(lock) || __atomic_load_n(&lock->__data.__readers, __ATOMIC_RELAXED) >> 3;
}
