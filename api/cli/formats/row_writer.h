/* Writes records as their columns: for people, as CSV or TSV, or as JSON Lines. */
#pragma once

#include "api/cli/formats/export.h"
#include "api/common/records/decoder.h"
#include "api/common/records/projection.h"

struct row_writer {
    /* Its format and for_spreadsheet apply. */
    const struct exporter *exporter;
    struct decoder decoder;
    /* The columns that it writes: the table's, unless some were selected. */
    const struct schema *columns;
    struct projection selected;
    const struct cell *cells;
    /* For JSON: each column's name as a string, without the closing quote. */
    struct slice_list members;
    /* For people: the width of each column, or NULL for tabs between cells. */
    size_t *widths;
    struct buffer text;
};

/* Whether it can write these columns in that format. */
bool row_writer_supports(const struct schema *schema, enum format format);

/* Borrows both. */
void row_writer_init(struct row_writer *writer, const struct exporter *exporter,
                     const struct schema *schema);
void row_writer_fini(struct row_writer *writer);

/* Before any row: it is to write only the columns of these names, and may not move from now on. */
bool row_writer_select(struct row_writer *writer, struct slice names, struct error *error);

/* For people: pads cells with spaces from now on, and widens the columns to suit this record. */
void row_writer_align(struct row_writer *writer, struct slice key, struct slice value);

/* These append to `out`. */
void row_writer_start(struct row_writer *writer, struct buffer *out);
/* Fails for a record that does not have the columns, or that the format cannot hold. */
bool row_writer_add(struct row_writer *writer, struct slice key, struct slice value,
                    struct buffer *out, struct error *error);
