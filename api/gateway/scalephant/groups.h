/*
 * The catalog. Groups are the keys of the table scalephant.groups, and a group's tables are those
 * of the daemon that have its name. A table is used under its group's lock and deleted with that
 * lock alone, so no write of this gateway brings back a table, or outlives its group.
 */
#pragma once

#include "api/gateway/batch/batch.h"
#include "api/gateway/scalephant/registry.h"

enum {
    /* Groups share them, by a hash. */
    GROUP_LOCKS = 64
};

struct groups {
    struct served_table table;
    struct registry registry;
    pthread_rwlock_t locks[GROUP_LOCKS];
};

void groups_init(struct groups *groups, const struct daemon *daemon);
void groups_fini(struct groups *groups, struct store *store);

/* Takes the group's lock to use its tables. A thread has one at a time, and not beyond its turn. */
pthread_rwlock_t *groups_share_lock(struct groups *groups, const struct name *name);

/* A table in use, with that lock. */
struct table_use {
    struct tuple_table *table;
    pthread_rwlock_t *lock;
};

/* Neither the table nor its group need exist. */
struct table_use groups_use_table(struct groups *groups, struct store *store,
                                  const struct name *name);
void groups_end_use(struct groups *groups, struct store *store, struct table_use *use);

/* Fails unless the group exists. */
bool groups_require(struct groups *groups, struct store *store, const struct name *name,
                    struct error *error);
/* Fails if it exists. */
bool groups_create(struct groups *groups, struct store *store, const struct name *name,
                   struct error *error);
/* What these two delete need not exist. A group takes its tables with it. */
bool groups_delete(struct groups *groups, struct store *store, const struct name *name,
                   struct error *error);
bool groups_delete_table(struct groups *groups, struct store *store, const struct name *name,
                         struct error *error);
/* Gives the names of all tables in order, each with its region. */
bool groups_list_tables(struct store *store, struct slice_list *names, struct error *error);
