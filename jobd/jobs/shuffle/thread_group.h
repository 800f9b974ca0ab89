/*
 * A job's threads. They run at low priority, so that key-value requests go first, and they last
 * from one phase to the next, because a worker dies with the thread that started it.
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

#include "api/base/error.h"

struct crew;

typedef bool crew_task(void *context, size_t member, struct error *error);

/* The first member to fail sets `stop`, which the others should heed. */
struct crew *crew_new(size_t size, atomic_bool *stop, struct error *error);
/* NULL is allowed. */
void crew_free(struct crew *crew);

/* Runs the task on every member and waits for them all. Gives the first error. */
bool crew_run(struct crew *crew, crew_task *task, void *context, struct error *error);
/* Within a task: hands out the numbers from 0 to count - 1, each once, until someone fails. */
bool crew_take(struct crew *crew, size_t count, size_t *number);
