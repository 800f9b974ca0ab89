/*
 * One stripe of an SST file, by columns. Its rows are the keys whose newest entry in the file is a
 * value. Each piece is read from the copy, or else made from the SST file and put into the copy.
 */
#pragma once

#include "api/common/records/chunk.h"
#include "storage/columns/striped_file.h"

enum {
    STRIPE_MAX_COLUMNS = COPY_MAX_PIECES - 2
};

struct stripe_facts {
    uint64_t rows;
    /* Of the rows' keys and values. */
    uint64_t bytes;
    /* Of the rows, as their tags have them. */
    uint64_t least_sequence;
    uint64_t greatest_sequence;
};

struct stripe {
    struct striped_file *file;
    const struct schema *columns;
    /* SIZE_MAX before the first turn. */
    size_t index;
    struct range range;
    struct copy_region region;
    /* By their ids. One that is empty has not been read or made. */
    struct buffer *pieces;

    /* These hold once it is loaded. */
    struct stripe_facts facts;
    /* The keys whose newest entry is a delete or an operand, with that entry's tag as the value. */
    struct chunk others;
    struct chunk page_index;

    /* The page of keys that was read last. */
    size_t page;
    struct chunk_builder page_keys;
    struct buffer scratch;
};

/* Borrows both. */
void stripe_init(struct stripe *stripe, struct striped_file *file, const struct schema *columns);
void stripe_fini(struct stripe *stripe);
/* To another stripe of the file, which is open. */
void stripe_turn(struct stripe *stripe, size_t index);

enum stripe_outcome {
    STRIPE_LOADED,
    /* It is loaded, but the work will have to be done again by the next reader. */
    STRIPE_NOT_KEPT,
    /* That work was done in vain. */
    STRIPE_UNFIT,
    /* It is known not to suit, or its pieces were not to be made. That cost little. */
    STRIPE_PASSED,
};

/* Loads its facts, and the vectors of these columns. */
enum stripe_outcome stripe_load(struct stripe *stripe, const size_t *columns, size_t count,
                                bool may_make);

/* These are for a stripe that is loaded. They fail only if the SST file cannot be read. */

/* Empty unless it is loaded. */
struct slice stripe_vector(const struct stripe *stripe, size_t column);
/* The first row whose key is not below this one, and whether it is that key. */
bool stripe_find(struct stripe *stripe, struct slice key, uint32_t *row, bool *is_there);
bool stripe_key(struct stripe *stripe, uint32_t row, struct buffer *key);
