/* Turns the rows of a batch, or the records of one schema, into records of another schema. */
#pragma once

#include "api/common/records/decoder.h"
#include "api/common/records/encoder.h"
#include "api/common/records/row_batch.h"

#define RECODER_NO_SOURCE SIZE_MAX

struct recoder {
    const struct schema *to;
    /* For each of its columns, the source's column that fills it. Without one it is null. */
    size_t *sources;
    /*
     * Unless NULL, this is `to`, and it widens where that changes no stored cell: a column that has
     * had only nulls takes a type, a time takes a finer unit, and integers that are stored as text
     * become floats.
     */
    struct schema *widened;
    /* Has the record after each step. */
    struct encoder encoder;
    struct cell *cells;

    const struct schema *from;
    /* The source, with the types under which its stored text is read as it was written. */
    struct schema as_written;
    /* For each column: whether it had no type when the recoder was made. */
    bool *was_empty;
    struct decoder decoder;
    struct arena room;
};

/* Borrows both schemas, which have columns. The recoder may not move. No column has a source yet.
 */
void recoder_init(struct recoder *recoder, const struct schema *from, const struct schema *to);
void recoder_fini(struct recoder *recoder);
/*
 * Pairs the columns by name, exactly or else in any ASCII letter case. Fails if the source has a
 * column that the target lacks, or lacks one of its key columns.
 */
bool recoder_pair_names(struct recoder *recoder, struct error *error);

/* The batch has the source's columns. Its cells are converted by value (cell_convert). */
bool recoder_take_row(struct recoder *recoder, const struct row_batch *batch, size_t row,
                      struct error *error);
/*
 * A record's text is read as the target's type, so "1.10" is an exact decimal and "[1]" a JSON
 * array. Between two schemas of one layout, a cell that keeps its type keeps its spelling.
 */
bool recoder_take_record(struct recoder *recoder, struct slice key, struct slice value,
                         struct error *error);
/* That conversion of one cell. A text `is_spelt` if it is any type's text, as in CSV. */
bool recoder_convert(struct cell *cell, const struct column *column, bool is_spelt,
                     struct arena *room, struct error *error);
