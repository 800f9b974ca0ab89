#include "api/common/base/ration.h"

#include <pthread.h>
#include <sys/queue.h>

#include "api/common/base/clock.h"
#include "api/common/base/memory.h"

enum {
    /* A block as it is stored and unpacked, the value, and the frame that it is sent in. */
    COPIES = 4,
    /*
     * The exempt one may need a lock of RocksDB's that a waiting thread holds, to open the same
     * file. So while it stays exempt, one other is let through after each such time.
     */
    PATIENCE_MS = 10000
};

struct ration {
    bool is_open;
    bool may_wait;
    size_t for_values;
    size_t for_message;
    /* Under the lock. */
    size_t bytes;
    TAILQ_ENTRY(ration) in_line;
};

static _Thread_local struct ration own;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
/* Those that wait, in the order in which they came. */
static TAILQ_HEAD(, ration) line = TAILQ_HEAD_INITIALIZER(line);
/* The one that is outside the budget and never waits, or NULL. */
static struct ration *exempt;
static int64_t patient_until_ms;
static size_t budget = SIZE_MAX;
static _Atomic size_t total;

void ration_set_budget(size_t bytes)
{
    budget = bytes;
}

size_t ration_total(void)
{
    return total;
}

static void renew_patience(void)
{
    patient_until_ms = clock_now_ms() + PATIENCE_MS;
}

static bool has_room(size_t bytes)
{
    size_t outside = exempt != NULL ? exempt->bytes : 0;
    return exempt == &own || total - outside - own.bytes + bytes <= budget;
}

static void await_room(size_t bytes)
{
    TAILQ_INSERT_TAIL(&line, &own, in_line);
    while (!has_room(bytes)) {
        if (TAILQ_FIRST(&line) != &own) {
            pthread_cond_wait(&changed, &lock);
        } else if (exempt == NULL || clock_now_ms() >= patient_until_ms) {
            exempt = exempt != NULL ? exempt : &own;
            renew_patience();
            break;
        } else {
            struct timespec until = clock_deadline(patient_until_ms);
            pthread_cond_clockwait(&changed, &lock, CLOCK_MONOTONIC, &until);
        }
    }
    TAILQ_REMOVE(&line, &own, in_line);
    pthread_cond_broadcast(&changed);
}

static void resize(void)
{
    size_t bytes = own.for_values + own.for_message;
    if (bytes == own.bytes) {
        return;
    }
    pthread_mutex_lock(&lock);
    if (bytes < own.bytes) {
        pthread_cond_broadcast(&changed);
    } else if (own.may_wait && !has_room(bytes)) {
        await_room(bytes);
    }
    total += bytes - own.bytes;
    own.bytes = bytes;
    if (exempt != NULL && (exempt->bytes == 0 || total <= budget)) {
        exempt = NULL;
    }
    pthread_mutex_unlock(&lock);
}

void ration_begin(void)
{
    own.is_open = own.may_wait = true;
}

void ration_end(void)
{
    own.is_open = false;
    own.for_message = 0;
    ration_drop_values();
}

bool ration_allow_waiting(bool may_wait)
{
    bool before = own.may_wait;
    own.may_wait = may_wait;
    return before;
}

void ration_cover_value(size_t bytes)
{
    if (bytes >= RATION_MIN_BYTES && own.is_open) {
        own.for_values = MAX(own.for_values, COPIES * bytes);
        resize();
    }
}

void ration_drop_values(void)
{
    own.for_values = 0;
    resize();
}

void ration_cover_message(size_t bytes)
{
    if (bytes >= own.for_message + RATION_MIN_BYTES && own.is_open) {
        own.for_message = bytes;
        resize();
    }
}
