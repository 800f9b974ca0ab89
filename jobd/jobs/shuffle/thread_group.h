/*
 * A job's threads. They run at low priority, so that key-value requests go first, and they last
 * from one phase to the next, because a worker dies with the thread that started it.
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

#include "api/common/base/error.h"

enum {
    THREAD_GROUP_NICENESS = 10
};

struct thread_group;

typedef bool thread_group_task(void *context, size_t thread, struct error *error);

/* The first thread to fail sets `stop`, which the others should heed. */
struct thread_group *thread_group_new(size_t size, atomic_bool *stop, struct error *error);
/* NULL is allowed. */
void thread_group_free(struct thread_group *group);

/* Runs the task on every thread and waits for them all. Gives the first error. */
bool thread_group_run(struct thread_group *group, thread_group_task *task, void *context,
                      struct error *error);
/* Within a task: hands out the numbers from 0 to count - 1, each once, until someone fails. */
bool thread_group_take(struct thread_group *group, size_t count, size_t *number);
