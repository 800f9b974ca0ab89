/*
 * The one function that changes a table. Records come to it as a small or a bulk write, which has
 * checked each against the columns. The commit checks the mode, and gives the table its new columns
 * in the same step as the records.
 *
 * A table's locks are taken in this order: the turn to commit, the numbering of rows, the lock on
 * its columns, and the lock on its writes.
 */
#pragma once

#include "storage/interface/bulk_write.h"
#include "storage/interface/small_write.h"
#include "storage/interface/update.h"
#include "storage/write/value_limit.h"
#include "storage/write/watch.h"

enum commit_kind {
    COMMIT_SMALL,
    COMMIT_BULK,
    /* These take the table for themselves, so the caller must not be using it. */
    COMMIT_OPTIONS,
    COMMIT_TRUNCATE,
    COMMIT_DROP,
};

struct commit {
    enum commit_kind kind;

    struct small_write *small;
    /* It returns once the write is on disk, as all other kinds do. */
    bool syncs;

    struct bulk_write *bulk;
    /* The job, which has the turn to commit; or 0 for a request, for which the commit takes that.
     */
    uint64_t apid;
    /* Unless NULL, it has noted the writes that the commit must not undo. */
    struct watch *watch;
    /* Unless NULL, table_alter_count when the work began. An alter since then fails it. */
    const uint64_t *alter_count;
    /* It fails as the commit would, and changes nothing. */
    bool only_checks;
    /* A result: how many newer writes were left as they are. */
    uint64_t kept;

    struct catalog *catalog;
    uint32_t table;
    /* Names and values. The table is created if it does not exist. */
    const struct slice_list *options;
    /* Unless empty, the name that a table must have to be dropped. */
    struct slice name;
};

bool table_commit(struct commit *commit, struct error *error);

/*
 * Commits columns without records, which the table keeps while it is empty. It must have neither,
 * and the caller must have claimed it.
 */
bool table_create_with(struct catalog *catalog, struct table *table, const struct schema *columns,
                       enum merge_operator op, struct error *error);

/*
 * Jobs commit to a table in turns. A turn lasts until the ledger has the outcome, because the next
 * commit overwrites the marker that proves it.
 */
void table_take_turn(struct table *table);
void table_end_turn(struct table *table);
/* Whoever gives rows their numbers has this from reading the last one until they are committed. */
void table_begin_numbering(struct table *table);
void table_end_numbering(struct table *table);
/* Before a job that writes the table gets its APID: frees the place of the marker. */
bool table_prepare_for_job(struct catalog *catalog, struct table *table, struct error *error);
