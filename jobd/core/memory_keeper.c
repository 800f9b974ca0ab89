#include "jobd/core/memory_keeper.h"

#include <errno.h>
#include <malloc.h>
#include <semaphore.h>
#include <unistd.h>

#include "api/common/base/clock.h"
#include "api/common/base/files.h"
#include "api/common/base/process.h"
#include "api/common/base/text.h"
#include "jobd/core/memory_plan.h"
#include "storage/interface/store.h"

#define MAX_REUSED_BYTES (16 * MIB)
enum {
    MIN_ARENAS = 16,
    MAX_ARENAS = 32,
    TICK_MS = 100,
    TICKS_PER_BALANCE = 10
};

struct memory_keeper {
    struct server *server;
    pthread_t thread;
    sem_t stop;
};

/* Each arena keeps up to two of the largest reused blocks at its end, where no trim reaches. */
void memory_keeper_limit_malloc(const struct config *config)
{
    size_t arenas = MIN(MAX(config->cores, MIN_ARENAS), MAX_ARENAS);
    const char *tunables = getenv("GLIBC_TUNABLES");
    if (tunables == NULL || strstr(tunables, "arena_max") == NULL) {
        mallopt(M_ARENA_MAX, (int)arenas);
    }
    size_t largest = memory_plan_of(config).spare_blocks / arenas / 2;
    process_reuse_blocks(MIN(largest, MAX_REUSED_BYTES));
}

size_t memory_keeper_resident_bytes(void)
{
    struct buffer text = {0};
    struct error ignored;
    files_read("/proc/self/statm", &text, &ignored);
    struct slice words = buffer_slice(&text);
    slice_cut(&words, ' ');
    uint64_t resident;
    uint64_t of_files;
    bool ok = text_parse_u64(slice_cut(&words, ' '), UINT64_MAX, &resident) &&
              text_parse_u64(slice_cut(&words, ' '), resident, &of_files);
    buffer_fini(&text);
    return ok ? (resident - of_files) * (size_t)getpagesize() : 0;
}

/* False once it is to stop. */
static bool await_tick(struct memory_keeper *keeper)
{
    struct timespec due = clock_deadline(clock_now_ms() + TICK_MS);
    return sem_clockwait(&keeper->stop, CLOCK_MONOTONIC, &due) != 0;
}

/*
 * What one thread frees, malloc keeps for that thread's arena, so its arenas together grow far past
 * what is in use. Fresh pages are slow, so it is left its spare ones while the daemon is small.
 */
static void *run(void *argument)
{
    struct memory_keeper *keeper = argument;
    pthread_setname_np(pthread_self(), "memory");
    size_t figure = memory_plan_of(&keeper->server->config).total;
    size_t least = 0;
    for (uint64_t tick = 1; await_tick(keeper); tick++) {
        idlers_release_views(VIEW_LIFE_MS);
        if (tick % TICKS_PER_BALANCE == 0) {
            store_balance_caches(keeper->server->store);
        }
        size_t resident = memory_keeper_resident_bytes();
        least = MIN(least, resident);
        if (resident > MAX(figure / 2, least + figure / 16)) {
            malloc_trim(0);
            least = memory_keeper_resident_bytes();
        }
    }
    return NULL;
}

struct memory_keeper *memory_keeper_start(struct server *server, struct error *error)
{
    struct memory_keeper *keeper = memory_new(1, sizeof *keeper);
    keeper->server = server;
    sem_init(&keeper->stop, 0, 0);
    if ((errno = pthread_create(&keeper->thread, NULL, run, keeper)) != 0) {
        error_set_errno(error, ERROR_GENERAL, "cannot start the memory thread");
        free(keeper);
        return NULL;
    }
    return keeper;
}

void memory_keeper_stop(struct memory_keeper *keeper)
{
    if (keeper != NULL) {
        sem_post(&keeper->stop);
        pthread_join(keeper->thread, NULL);
        free(keeper);
    }
}
