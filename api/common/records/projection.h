/* Some of a table's columns, in the order in which a reader has named them. */
#pragma once

#include "api/common/records/cell.h"
#include "api/common/records/schema.h"

struct projection {
    /* In the layout `rows`. They have a key only if they have all of the table's, in its order. */
    struct schema columns;
    /* For each of them, its index in the table. */
    size_t *sources;
    struct cell *cells;
};

/*
 * The names have commas between them, and may be in double quotes. An empty text names no column,
 * and one whose `data` is NULL names all. Finish the projection even if this fails.
 */
bool projection_init(struct projection *projection, const struct schema *table, struct slice names,
                     struct error *error);
void projection_fini(struct projection *projection);
/* Takes a cell for each of the table's columns. The result lasts until the next call. */
const struct cell *projection_pick(struct projection *projection, const struct cell *row);

/* By its exact name, or else in any ASCII letter case. The message lists those that there are. */
bool projection_find_column(const struct schema *table, struct slice name, size_t *index,
                            struct error *error);
