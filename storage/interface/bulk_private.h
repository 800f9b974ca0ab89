/* The insides of a bulk write, for bulk_write.c, which fills it, and bulk_commit.c. */
#pragma once

#include "storage/interface/commit_private.h"
#include "storage/write/draft.h"

struct bulk_write {
    struct catalog *catalog;
    struct table *table;
    const struct output_shape *shape;
    struct draft *draft;
    /* What the records are checked against. */
    struct schema columns;
    /* One for each part, or none if there is nothing to check. */
    struct fit *fits;
    size_t fit_count;
    /* The columns were only the table's old ones, and a record did not fit them. */
    atomic_bool has_lost_columns;
};

/* Into a zeroed schema: the columns that the records have turned out to have. */
void bulk_write_conclude(const struct bulk_write *bulk, struct schema *columns);
/* Whether the records have turned out to fit the table's aggregates, which then keep ROW. */
bool bulk_write_keeps_aggregates(const struct bulk_write *bulk);
bool bulk_write_refuse_records(struct catalog *catalog, struct table *table, struct error *error);
/* Fails if the shape creates the table, and that has records or its `present` columns bind. */
bool bulk_write_check_new(struct catalog *catalog, struct table *table,
                          const struct output_shape *shape, struct error *error);
