/* Writes to one table that apply whole or not at all. */
#pragma once

#include "api/common/records/change.h"
#include "storage/tables/table.h"

struct batch {
    struct table *table;
    /* What the table has, or is created with if it does not exist. */
    struct settings settings;
    struct rocksdb_writebatch_t *writes;
    struct merge scratch;
    /* No key's value grows by more. */
    uint64_t growth;
    /* The range that batch_delete_range was given, which must outlive the batch; or NULL. */
    const struct range *cleared;
    /* See hot_keys.h. */
    struct slice_list hot_keys;
    size_t range_deletions;
    bool adds_values;
    bool holds_writes;
    /* It changes no record, so the time of the table's last write stays. */
    bool keeps_time;
};

/* Borrows the table. */
void batch_init(struct batch *batch, struct table *table);
void batch_fini(struct batch *batch);

/* Through the table's merge operator. */
bool batch_put(struct batch *batch, struct slice key, struct slice value, struct error *error);
/* Past the merge operator. */
bool batch_set(struct batch *batch, struct slice key, struct slice value, struct error *error);
/* Without any check. A CHANGE_EMIT has its operand in stored form. */
void batch_add(struct batch *batch, struct change change);

/* Keeps every other write out of the table until batch_fini, for a write that depends on a read. */
void batch_hold_writes(struct batch *batch);
/* Ends that sooner. Both may be repeated. */
void batch_let_writes_in(struct batch *batch);
/* Deletes the keys that the range has now. Needs batch_hold_writes. */
bool batch_delete_range(struct batch *batch, const struct range *range, struct error *error);

/* Creates the table if it is missing, and checks that it has the batch's operator. */
bool batch_create_table(struct batch *batch, struct error *error);
/* With `sync`, returns once the write is on disk. Deletes alone create no table. */
bool batch_apply(struct batch *batch, bool sync, struct error *error);
