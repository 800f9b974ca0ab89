/*
 * Finds records by their entries. The gateway's writes to the table wait meanwhile, so the result
 * is of one moment. The callbacks may not use the store.
 */
#pragma once

#include "api/gateway/index/index.h"
#include "api/gateway/store/scan.h"

/*
 * Sees an entry's key, and says whether to read its record. It may set `skip_to` to pass over the
 * entries before that one, in a forward scan.
 */
typedef bool index_filter(void *context, struct slice entry, struct buffer *skip_to);

/* Visits the records that have an entry in the range, in the entries' order. `wants` may be NULL.
 */
bool index_scan(const struct scan *scan, struct store *store, struct table *table,
                index_filter *wants, struct error *error);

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
bool index_probe(struct probes *probes, struct store *store, struct table *table,
                 struct error *error);
/* The same, for a caller that has prepared the index and holds the table's `writing`. */
bool index_probe_held(struct probes *probes, struct target *target, struct error *error);
