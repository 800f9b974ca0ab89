/* Finds the records of many prefixes at once. What ranges.h says of a scan holds here too. */
#pragma once

#include "api/gateway/index/index.h"

/* Asks for the records whose entries start with a prefix. */
struct probe {
    struct slice prefix;
    /* Whether it is a whole prefix that was added as unique. */
    bool is_unique;
    /* As in a scan. */
    size_t expected;
    void *context;
};

/* Probes that share their round trips. */
struct probes {
    const struct probe *items;
    size_t count;
    /* Returns false to end that probe. */
    bool (*visit)(void *context, struct slice key, struct slice value);
    /* How many are answered. After a failure, the next may have had some of its visits. */
    size_t done;
};

/* Goes on from `done`, until all are answered or it has visited about TABLE_READ_SIZE bytes. */
bool index_probe(struct probes *probes, struct store *store, struct served_table *table,
                 struct error *error);
/* The same, for a caller that has prepared the index and holds the table's `writing`. */
bool index_probe_held(struct probes *probes, struct target *target, struct error *error);
