/*
 * Turns a record of any layout into one cell for each column.
 *
 * Where records are text (csv and json), a number or a time also has its `text`, as it was written.
 * Puts are not checked against the columns, so there a cell that its column's type cannot hold
 * exactly comes with a type that can: look at each cell's own.
 */
#pragma once

#include "api/cli/formats/columns/json_members.h"
#include "api/cli/formats/columns/name_index.h"
#include "api/common/records/row.h"

struct decoder {
    const struct schema *schema;
    /* Valid until the next read, and as long as the record is. */
    struct cell *cells;

    struct buffer scratch;
    struct json_members json;
    struct name_index index;
};

/* Borrows the schema, which is not SCHEMA_NONE. */
void decoder_init(struct decoder *decoder, const struct schema *schema);
void decoder_fini(struct decoder *decoder);
/* Fails if the record does not have these columns. */
bool decoder_read(struct decoder *decoder, struct slice key, struct slice value,
                  struct error *error);
