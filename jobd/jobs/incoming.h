/*
 * Rows that a client sends, as batches or as records of its own layout, made into a table's
 * records. Columns are paired by name, and cells are converted exactly or refused with their row's
 * number.
 */
#pragma once

#include "api/common/records/recoder.h"
#include "storage/interface/name.h"
#include "storage/interface/schema.h"

/* It may not move. Finish it with incoming_fini, which a zeroed one allows. */
struct incoming {
    /* The table's, which the owner sets before incoming_pair. They widen as the rows need. */
    struct schema columns;
    /* Borrowed. It gives keys the table's form. NULL for a table that has no columns yet. */
    struct keys *keys;
    /* How many have been taken. */
    uint64_t rows;
    /* The last one's record. The key is empty if the table numbers its rows. */
    struct slice key;
    struct slice value;

    struct schema from;
    struct recoder recoder;
};

void incoming_fini(struct incoming *incoming);

/* Into a zeroed schema: the columns of a new table for such batches. */
void incoming_define_table(struct schema *columns, const struct schema *batches);
/* 0 if the table is empty. Fails if its last key is no row number. */
bool incoming_find_last_row(struct catalog *catalog, struct table *table, uint64_t *last,
                            struct error *error);

/* Says which columns the next rows have. A JSON table takes those that it lacks. */
bool incoming_pair(struct incoming *incoming, const struct schema *from, struct error *error);
/* Sets `key` and `value`, which last until the next call. */
bool incoming_take_row(struct incoming *incoming, const struct row_batch *batch, size_t row,
                       struct error *error);

typedef bool incoming_sink(void *context, const struct chunk *records, struct error *error);

/*
 * Pairs and takes a batch, or if that is NULL takes the records of a chunk. It gives the sink the
 * records in pieces of a bounded size. Rows without a key have their number as one.
 */
bool incoming_take_all(struct incoming *incoming, const struct row_batch *batch,
                       const struct chunk *chunk, incoming_sink *sink, void *context,
                       struct error *error);
