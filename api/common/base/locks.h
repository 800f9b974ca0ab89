/* What pthread's locks lack. */
#pragma once

#include <pthread.h>

/* New readers wait behind a waiting writer, so no thread may take it twice. */
static inline void rwlock_init_writers_first(pthread_rwlock_t *lock)
{
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(lock, &attributes);
    pthread_rwlockattr_destroy(&attributes);
}
