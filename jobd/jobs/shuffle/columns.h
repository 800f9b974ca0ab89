/* Decides the columns that a table has after a job's commit. docs/protocol.md has the rules. */
#pragma once

#include "jobd/jobs/job.h"
#include "storage/write/marker.h"

/* What a job is about to write. */
struct output_shape {
    struct schema columns;
    enum merge_operator op;
    /* It becomes the table's whole content, and `op` the table's operator. */
    bool replaces;
    /* It has no operator of its own, and `op` was the table's when the job began. */
    bool follows_table;
    bool needs_no_records;
    bool keeps_newer;
    /* It is rows that were numbered on from the table's last. */
    bool follows_rows;
    /* Unless 0, the pull whose watch the job has taken over. */
    uint64_t since;
    /* Unless empty, the lowest key of output that must come after all the table's records. */
    struct buffer appends_from;
};

void output_shape_fini(struct output_shape *output);

/* Fails as the commit would, were it now. */
bool columns_check(struct job *job, struct table *table, const struct output_shape *output,
                   struct error *error);
/*
 * With the turn to commit: gives the table's marker, with the columns changed to those that it is
 * to have. The caller finishes them, even if this fails.
 */
bool columns_settle(struct job *job, struct table *table, const struct output_shape *output,
                    struct marker *marker, struct error *error);
/* Whether the records that the table has now would also fit the columns that it is to have. */
bool columns_cover_present(struct table *table, const struct schema *columns, bool *covers,
                           struct error *error);
/* Whether a row can overwrite part of another, rather than only add to it. */
bool columns_keep_last(const struct schema *columns);
