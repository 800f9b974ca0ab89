/*
 * The output of a job or a copy, which nobody sees until table_commit applies all of it. It is
 * written in parts that cover rising, disjoint key ranges; each part may have a thread of its own.
 */
#pragma once

#include "api/common/records/change.h"
#include "api/common/records/range.h"
#include "api/common/records/schema.h"
#include "storage/catalog/catalog.h"
#include "storage/read/snapshot.h"

struct bulk_write;

/* For output that gives its table other columns, and the records that it has another form. */
struct alteration {
    /* The commit fails with ERROR_CONFLICT unless the table still has these. */
    const struct schema *from;
    /*
     * Unless NULL, each record that was written after the job's snapshot, or its delete, passes
     * this and is committed too. What it gives must last until the next call.
     */
    bool (*convert)(void *context, struct change *change, struct error *error);
    void *context;
    /* If keys change: those of the snapshot, without values. It is never committed. */
    struct bulk_write *old_keys;
};

/* What is about to be written, and how. */
struct output_shape {
    /* Those that its writer says it has. One that is `empty` gets its type from the records. */
    struct schema columns;
    enum merge_operator op;
    /* It becomes the table's whole content, and `op` the table's operator. */
    bool replaces;
    /* It has no operator of its own, and `op` was the table's when the job began. */
    bool follows_table;
    bool needs_no_records;
    /* The table may have neither records nor columns. */
    bool creates;
    bool keeps_newer;
    /* Its records are those of a table with these columns, and were checked there. */
    bool is_copied;
    bool is_loaded;
    /*
     * It replaces the table that it was made from. Without columns, it keeps the table's if all of
     * it fits them. A key column that no longer has the keys becomes a plain one.
     */
    bool rewrites;
    /* It is rows that were numbered on from the table's last, which was `rows_before`. */
    bool follows_rows;
    uint64_t rows_before;
    /* Unless NULL, the table gets exactly these columns, and the records go unchecked. */
    const struct alteration *alteration;
    /*
     * Every table counts its rows from 1, so two rows with one number need not be the same row.
     * Unless this is NULL, the output has the row numbers of another table, and may not change a
     * row of this snapshot of its own. Rows that have come since are left to the watch.
     */
    const struct snapshot *spares_rows;
    /* Unless 0, the pull whose watch the job has taken over. */
    uint64_t since;
    /* Unless empty, the lowest key of output that must come after all the table's records. */
    struct buffer appends_from;
};

void output_shape_fini(struct output_shape *shape);

/* Before the work starts: fails if it is plain already that the commit would. */
bool bulk_write_check_ahead(struct catalog *catalog, struct table *table,
                            const struct output_shape *shape, struct error *error);

/* Borrows the table and the shape. The commit creates the table if it does not exist. */
struct bulk_write *bulk_write_new(struct catalog *catalog, struct table *table,
                                  const struct output_shape *shape, size_t parts,
                                  struct error *error);
/* Removes what was not committed. NULL is allowed. */
void bulk_write_free(struct bulk_write *bulk);

/* Keys rise strictly. A CHANGE_EMIT has its operand in stored form. */
bool bulk_write_add(struct bulk_write *bulk, size_t part, struct change change,
                    struct error *error);
bool bulk_write_finish_part(struct bulk_write *bulk, size_t part, struct error *error);
/* Makes the commit first delete up to `limit` of the records that the range has then. */
void bulk_write_clear(struct bulk_write *bulk, const struct range *range, uint64_t limit);

/* Its commit then needs the table for itself: the job must hold no snapshot of it. */
bool bulk_write_changes_operator(const struct bulk_write *bulk);
