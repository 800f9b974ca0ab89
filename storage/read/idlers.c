#include "storage/read/idlers.h"

#include <pthread.h>

#include "api/common/base/clock.h"
#include "api/common/base/locks.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t has_let_go = PTHREAD_COND_INITIALIZER;
static struct idler *first;

void idlers_add(struct idler *idler)
{
    pthread_mutex_lock(&lock);
    idler->next = first;
    idler->link = &first;
    if (first != NULL) {
        first->link = &idler->next;
    }
    first = idler;
    pthread_mutex_unlock(&lock);
}

static void unlink_idler(struct idler *idler)
{
    assert(mutex_is_mine(&lock));
    *idler->link = idler->next;
    if (idler->next != NULL) {
        idler->next->link = idler->link;
    }
    idler->link = NULL;
}

void idlers_remove(struct idler *idler)
{
    pthread_mutex_lock(&lock);
    while (idler->is_letting_go) {
        pthread_cond_wait(&has_let_go, &lock);
    }
    if (idler->link != NULL) {
        unlink_idler(idler);
    }
    pthread_mutex_unlock(&lock);
}

/* Letting go may delete files, so it is done without the lock. The idler keeps its place so long.
 */
void idlers_release_views(int64_t age_ms)
{
    int64_t made_by_ms = clock_now_ms() - age_ms;
    pthread_mutex_lock(&lock);
    for (struct idler *idler = first; idler != NULL; idler = idler->next) {
        if (idler->since_ms <= made_by_ms && !idler->is_letting_go) {
            idler->is_letting_go = true;
            pthread_mutex_unlock(&lock);
            idler->let_go(idler->reader);
            pthread_mutex_lock(&lock);
            idler->is_letting_go = false;
            unlink_idler(idler);
            pthread_cond_broadcast(&has_let_go);
        }
    }
    pthread_mutex_unlock(&lock);
}
