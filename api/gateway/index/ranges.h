/*
 * Finds records by a range of their entries. The gateway's writes to the table wait meanwhile, so
 * the result is of one moment. The callbacks may not use the store.
 */
#pragma once

#include "api/gateway/index/candidates.h"
#include "api/gateway/store/scan.h"

/*
 * Sees an entry's key, and says whether to read its record. It may set `skip_to` to pass over the
 * entries before that one, in a forward scan.
 */
typedef bool index_filter(void *context, struct slice entry, struct buffer *skip_to);

/* Visits the records with an entry in the range, in the entries' order. `wants` may be NULL. */
bool index_scan(const struct scan *scan, struct store *store, struct served_table *table,
                index_filter *wants, struct error *error);
/* The same, for a caller that has prepared the index and holds the table's `writing`. */
bool index_scan_held(struct target *target, const struct scan *scan, index_filter *wants,
                     struct error *error);

/* For both scans and probes: visits the true candidates from `first` to `end`, while `goes_on`. */
bool index_visit(struct candidates *candidates, size_t first, size_t end, const struct scan *scan,
                 bool *goes_on, struct error *error);
/* Removes the entries that such visits have found to be stale, if it can. */
void index_retire_stale(const struct candidates *candidates);
