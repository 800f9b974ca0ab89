/*
 * Turns a record of any layout into one cell for each column.
 *
 * Where records are text (csv and json), each cell also has its `text`, as it was written. A cell
 * there that its column's type cannot hold exactly comes with a type that can, so look at each
 * cell's own. Only a table of an earlier format has stored such cells.
 */
#pragma once

#include "api/common/records/json_members.h"
#include "api/common/records/name_index.h"
#include "api/common/records/row.h"

struct decoder {
    const struct schema *schema;
    /* Unless NULL, it says for each column whether its cell is needed. Others may be left unset. */
    const bool *is_wanted;
    /* Valid until the next read, and as long as the record is. */
    struct cell *cells;
    /* A member of JSON came before one of an earlier column, or a second time. */
    bool has_unordered_members;

    struct arena room;
    struct buffer scratch;
    struct slice *texts;
    struct json_members json;
    struct name_index index;
};

/* Borrows the schema, which is not SCHEMA_NONE. */
void decoder_init(struct decoder *decoder, const struct schema *schema);
void decoder_fini(struct decoder *decoder);
/* Fails if the record does not have these columns, and gives the cause. */
bool decoder_try(struct decoder *decoder, struct slice key, struct slice value,
                 struct error *error);
/* The same, with a message that names the record too. */
bool decoder_read(struct decoder *decoder, struct slice key, struct slice value,
                  struct error *error);

/* The narrowest column for a cell that is as a file has it: a text of CSV, or JSON. */
struct column decoder_infer_type(const struct cell *written);
