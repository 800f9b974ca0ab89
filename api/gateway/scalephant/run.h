/*
 * Plans the inserts, deletes and key queries of one batch. They are on a few tables of one group,
 * whose lock the run holds until it ends.
 */
#pragma once

#include "api/gateway/scalephant/groups.h"

enum {
    RUN_MAX_TABLES = 16
};

struct run_table {
    struct tuple_table *table;
    /* In the first message that had it. */
    struct slice name;
    /* Whether the daemon was asked for it, and whether it has it or will by an insert. */
    bool was_located;
    bool exists;
};

/* A zeroed one has not begun. */
struct run {
    pthread_rwlock_t *lock;
    struct slice group;
    bool group_exists;
    struct run_table tables[RUN_MAX_TABLES];
    size_t count;
};

/* Whether a request on this table can be added. */
bool run_takes(const struct run *run, const struct name *name);
/* Borrows the request's message. A run whose first request fails has ended. */
bool run_plan(struct run *run, struct groups *groups, struct store *store,
              const struct scalephant_request *request, const struct name *name,
              struct operation *operation, struct error *error);
/* After its batch has run. Zeroes it; a zeroed one is left alone. */
void run_end(struct run *run, struct groups *groups, struct store *store);
