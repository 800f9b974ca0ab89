/* The changes that need a table to themselves: new options, closing, truncating and repairs. */
#pragma once

#include "storage/tables/store.h"

struct operator_change {
    enum merge_operator from;
    enum merge_operator to;
    /* Gets the table once that is reserved and has no operands, and can refuse the change. */
    bool (*prepare)(struct table *table, enum merge_operator to, struct error *error);
};

/* Creates the table or changes its options, given as alternating names and values. */
bool store_configure(struct store *store, uint32_t id, const struct slice *pairs, size_t count,
                     struct operator_change *change, struct error *error);
bool store_close_table(struct store *store, uint32_t id, struct error *error);
/*
 * Removes the data of a table that the caller has reserved. If its settings are kept, that is
 * without the operator ROW, which goes with the columns.
 */
bool table_truncate(struct table *table, bool keeps_settings, struct error *error);
/*
 * At start-up, before any table is open: repairs what a crash or a power cut left in each, syncs
 * what the last daemon did not, and notes any damage (storage/sync/health.h).
 */
bool store_repair(struct store *store, struct error *error);
