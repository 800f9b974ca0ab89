/*
 * The tables that threads share. There is one object for a name, since its lock orders the writes
 * to its index. The registry keeps those in use, and the REGISTRY_MAX_IDLE that were used last. It
 * keeps none that the daemon lacks, and never refuses one.
 */
#pragma once

#include <sys/queue.h>

#include "api/gateway/scalephant/naming.h"
#include "api/gateway/scalephant/stored.h"

enum {
    REGISTRY_MAX_IDLE = 256
};

struct registry {
    pthread_mutex_t lock;
    pthread_cond_t closed;
    /* The one that was used last is last. */
    TAILQ_HEAD(registered_list, registered) tables;
    size_t idle;
};

void registry_init(struct registry *registry);
void registry_fini(struct registry *registry, struct store *store);

struct tuple_table *registry_take(struct registry *registry, const struct store *store,
                                  const struct name *name);
/* May close another table's index, which waits for the daemon. */
void registry_give_back(struct registry *registry, struct store *store, struct tuple_table *table);
