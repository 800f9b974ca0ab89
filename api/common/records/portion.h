/*
 * A piece of a table's range as a column scan gives it: rows of a stripe, whose cells are in
 * vectors, and ordinary records between them. Those are the newer writes, or all there is.
 */
#pragma once

#include "api/common/records/chunk.h"

/* The stripe's rows from `first` up to `end`, and after them the next `records` of the records. */
struct portion_step {
    uint32_t first;
    uint32_t end;
    uint32_t records;
};

/* A view. */
struct portion {
    /* In key order. Rows that no step has were replaced, deleted, or are outside the range. */
    const struct portion_step *steps;
    uint32_t step_count;
    /* How many rows each vector has; 0 if there is no stripe. */
    uint32_t stripe_rows;
    struct chunk records;
    /* How many rows the steps have, and about how many bytes their records would. */
    uint32_t row_count;
    uint64_t row_bytes;
};
