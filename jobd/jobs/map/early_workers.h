/* Workers that start up on the idle cores while their job's mapper compiles. */
#pragma once

#include "jit/channel/worker.h"
#include "jobd/core/server.h"

struct early_workers {
    /* For the executor of the same index. NULL if it was taken, or did not start. */
    struct worker **workers;
    size_t count;
};

/* Starts up to `wanted`, or none beside another job. They die with the calling thread. */
void early_workers_start(struct early_workers *early, struct server *server, size_t wanted);
/* One that awaits worker_admit, or NULL. Threads may take different ones at once. */
struct worker *early_workers_take(struct early_workers *early, size_t index);
/* Ends those that were not taken. */
void early_workers_fini(struct early_workers *early);
