/*
 * The call of a stored mapper: a map job over a space, into a scratch table that is read and
 * dropped. Those that a gateway could not drop are dropped by a later call, of any gateway.
 */
#pragma once

#include <semaphore.h>

#include "api/gateway/tarantool/one_key.h"

/* Keeps calls from taking all of the gateway's threads. */
struct tnt_mappers {
    sem_t places;
    /* Those that run or wait for a place. */
    atomic_uint calls;
};

void tnt_mappers_init(struct tnt_mappers *mappers);
void tnt_mappers_fini(struct tnt_mappers *mappers);

/* Refuses a name that no stored mapper has. */
bool tnt_mapper_find(struct store *store, struct slice name, struct tnt_refusal *refusal);
/* The task's tuple is the mapper's parameters. */
bool tnt_mapper_call(struct tnt_mappers *mappers, const struct tnt_task *task, struct store *store,
                     struct tnt_reply *reply, struct tnt_refusal *refusal);
