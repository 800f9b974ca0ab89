#include "jobd/jobs/map/early_workers.h"

#include "api/common/base/priority.h"
#include "jobd/jobs/registry.h"
#include "jobd/jobs/shuffle/thread_group.h"

void early_workers_start(struct early_workers *early, struct server *server, size_t wanted)
{
    /* Beside another job no core is idle, and this one may have to wait for its turn. */
    bool is_alone = registry_threads(server->jobs) == 1;
    early->count = is_alone ? MIN(wanted, server->config.cores) : 0;
    early->workers = (struct worker **)memory_new(early->count, sizeof *early->workers);
    for (size_t i = 0; i < early->count; i++) {
        /* Its executor will try again, and report the failure. */
        struct error ignored;
        struct worker *worker = worker_start(server->config.worker, "run", &ignored);
        if (worker != NULL) {
            priority_make_give_way(worker->process.pid, THREAD_GROUP_NICENESS);
        }
        early->workers[i] = worker;
    }
}

struct worker *early_workers_take(struct early_workers *early, size_t index)
{
    if (index >= early->count) {
        return NULL;
    }
    struct worker *worker = early->workers[index];
    early->workers[index] = NULL;
    return worker;
}

void early_workers_fini(struct early_workers *early)
{
    for (size_t i = 0; i < early->count; i++) {
        worker_free(early->workers[i]);
    }
    free((void *)early->workers);
    *early = (struct early_workers){0};
}
