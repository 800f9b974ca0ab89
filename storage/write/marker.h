/*
 * The commit marker: a job's commit also puts its APID under the table's empty key, so that
 * start-up can tell whether an unfinished job had committed. The table's columns are there too, so
 * they change in one step with its records, and are in every snapshot and backup.
 */
#pragma once

#include "api/common/records/schema.h"
#include "storage/ledger/ledger.h"
#include "storage/read/snapshot.h"
#include "storage/write/batch.h"

struct marker {
    /* Of the last job that committed to the table, or 0. Whoever changes it has the turn. */
    uint64_t apid;
    struct schema columns;
    /* They are of format 2, under which any record could be put. See refit.h. */
    bool is_unchecked;
};

/* `snapshot` may be NULL. The caller finishes the columns, even if this fails. */
bool marker_read(struct table *table, const struct snapshot *snapshot, struct marker *marker,
                 struct error *error);
/* The same as it would be under another operator. */
bool marker_read_as(struct table *table, enum merge_operator op, struct marker *marker,
                    struct error *error);
/*
 * Leaves what holds under this operator. One that joins or adds up values leaves no row of several
 * columns, and decides the type of a plain value.
 */
void marker_fit_operator(struct schema *columns, enum merge_operator op);
/* Appends the value of its record. */
void marker_encode(const struct marker *marker, struct buffer *value);
void marker_add(const struct marker *marker, struct batch *batch);
/* It is read in place of one that is unchecked, until the table closes. Nobody is using that yet.
 */
void marker_keep_unsaved(struct table *table, const struct marker *marker);

/*
 * Whether the empty key holds a record that none of the ledger's jobs wrote. A table from YakDB may
 * have one: a commit would overwrite it, and start-up could mistake it for a marker.
 */
bool marker_find_foreign_record(struct table *table, struct ledger *ledger, bool *found,
                                struct error *error);
/* Moves that record's value into a file beside the table, and says so. The caller has the turn. */
bool marker_set_aside(struct table *table, struct ledger *ledger, struct error *error);
