/* Copies cells from vectors into a batch, many at a time. */
#pragma once

#include "api/common/records/row_batch.h"
#include "api/common/records/vector.h"

enum {
    /* Unpacking starts at a whole group, which may be before the first row. */
    GATHER_MOST_ROWS = VECTOR_BLOCK - PACKED_GROUP
};

/*
 * Adds the rows, whose numbers rise. `sources` has the index of a vector for each of the builder's
 * columns. If the builder refuses a cell, `*refused` is its row.
 */
bool gather_rows(struct row_builder *builder, const struct vector *vectors, const size_t *sources,
                 const uint32_t *rows, size_t count, uint32_t *refused, struct error *error);
