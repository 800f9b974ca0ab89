/*
 * Where map jobs get their workers. Each is forked from a template, and serves one job. For a job
 * that is likely to come again, a few are locked down and linked ahead of need; they have run
 * nothing of the mapper, and seen nothing of a job. All of this goes away when jobs stop coming.
 */
#pragma once

#include "jobd/jobs/map/program.h"

/* No budget counts a ready worker, so it must not be larger. */
#define READY_WORKER_BYTES (16 * MIB)

/* What a worker is fixed to before it gets ORDER_LOAD. */
struct worker_kind {
    struct program *program;
    struct worker_terms terms;
};

/* `path` is that of the worker's program, and is borrowed. NULL on failure. */
struct worker_supply *worker_supply_new(const char *path, struct error *error);
/* Once no job is left. NULL is allowed. */
void worker_supply_free(struct worker_supply *supply);

/* Has the template start up, if there is none, without waiting for it. */
void worker_supply_expect(struct worker_supply *supply);
/*
 * A worker that awaits ORDER_LOAD, unless its fate says that it has ended. NULL if none can be
 * started. It may die with the calling thread.
 */
struct worker *worker_supply_take(struct worker_supply *supply, const struct worker_kind *kind,
                                  struct worker_watch watch, struct error *error);
/* Like worker_free, but does not wait for the worker's end. */
void worker_supply_retire(struct worker_supply *supply, struct worker *worker);
/* Has up to `count` workers of this kind made ready, without waiting for them. */
void worker_supply_prepare(struct worker_supply *supply, const struct worker_kind *kind,
                           size_t count);
