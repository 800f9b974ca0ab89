/*
 * The commit marker: a job's commit also puts its APID under the table's empty key, so that
 * start-up can tell whether an unfinished job had committed. The table's columns are there too, so
 * they change in one step with its records, and are in every snapshot and backup.
 */
#pragma once

#include "api/common/records/schema.h"
#include "storage/ledger/ledger.h"
#include "storage/read/snapshot.h"
#include "storage/tables/table.h"

/*
 * Jobs commit to a table in turns. A turn lasts until the ledger has the outcome, because the next
 * commit overwrites the marker that proves it.
 */
void marker_take_turn(struct table *table);
void marker_end_turn(struct table *table);

struct marker {
    /* Of the last job that committed to the table, or 0. */
    uint64_t apid;
    struct schema columns;
};

/* `snapshot` may be NULL. The caller finishes the columns, even if this fails. */
bool marker_read(struct table *table, const struct snapshot *snapshot, struct marker *marker,
                 struct error *error);
/*
 * Leaves what holds under this operator. One that joins or adds up values leaves no row of several
 * columns, and decides the type of a plain value.
 */
void marker_fit_operator(struct schema *columns, enum merge_operator op);
/* Appends the value of its record. */
void marker_encode(const struct marker *marker, struct buffer *value);

/*
 * Whether the empty key holds a record that none of the ledger's jobs wrote. A table from YakDB may
 * have one: a commit would overwrite it, and start-up could mistake it for a marker.
 */
bool marker_find_foreign_record(struct table *table, struct ledger *ledger, bool *found,
                                struct error *error);
/*
 * Moves that record's value into a file beside the table, whose path the caller frees. The path is
 * NULL if there is nothing to tell the user. The caller has the turn.
 */
bool marker_set_aside(struct table *table, struct ledger *ledger, char **path, struct error *error);
