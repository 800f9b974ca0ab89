/* The threads that sync, within a second, whatever was written without a sync. One set a process.
 */
#pragma once

#include <stdint.h>

#include "api/common/base/error.h"

/* Set the first two members, and zero the rest. */
struct sync_task {
    void (*run)(void *context);
    void *context;

    /* Under the syncer's lock. */
    struct sync_task *next;
    int64_t due_ms;
    bool is_queued;
    int running;
};

/* Threads inherit their priority, so no job may call this. Each start needs a stop. */
bool syncer_start(struct error *error);
/* No task may be left. */
void syncer_stop(void);

/* Runs the task half a second from now, unless it is waiting already. */
void syncer_schedule(struct sync_task *task);
/* Takes it off the queue. It may still be running. */
void syncer_withdraw(struct sync_task *task);
/* The same, and waits until it does not run. */
void syncer_cancel(struct sync_task *task);
