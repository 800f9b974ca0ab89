/* What people call the tables, and what they hold. Any thread may use it. */
#pragma once

#include <pthread.h>

#include "storage/ledger/table_names.h"
#include "storage/tables/store.h"

struct catalog {
    struct store *store;
    struct ledger *ledger;
    /* Makes looking for a name and giving it one step. */
    pthread_mutex_t naming;
    /* What description.c has read of tables that have not changed since. */
    pthread_mutex_t cache_lock;
    struct cached_content *cache;
};

/* Borrows both. */
void catalog_init(struct catalog *catalog, struct store *store, struct ledger *ledger);
/* A zeroed one is allowed. */
void catalog_fini(struct catalog *catalog);
