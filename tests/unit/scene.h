/* A store in a temporary folder, with one table that the test has acquired. */
#pragma once

#include "storage/tables/store_private.h"

struct scene {
    char folder[32];
    struct store *store;
    struct table *table;
    struct error error;
};

/* The table's options are alternating names and values, and then NULL. */
void scene_init(struct scene *scene, const char *const *options);
void scene_fini(struct scene *scene);
/* Changes one of RocksDB's own options. */
void scene_tune(struct scene *scene, const char *name, const char *value);
