/* Makes the pieces of a stripe's copy from its SST file. */
#pragma once

#include "storage/columns/stripe.h"

enum {
    /* A `struct stripe_facts`, and two sized and packed chunks: the other keys, and the pages. */
    PIECE_INDEX,
    PIECE_KEY_PAGES,
    /* This plus a column's place is its vector. */
    PIECE_VECTORS
};

/*
 * Adds the records of the rows in a range, until the builder has `max_bytes`. False if the file
 * cannot be read.
 */
bool stripe_read_records(const struct striped_file *file, const struct range *range,
                         size_t max_bytes, struct chunk_builder *records);

/*
 * Makes the index, the key pages, and those vectors of these columns that the stripe lacks. A piece
 * that cannot be made stays empty. False if the file cannot be read.
 */
bool stripe_make(struct stripe *stripe, const size_t *columns, size_t count);
