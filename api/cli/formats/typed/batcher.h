/* Turns records into a batch: by the table's columns, or else as a key and a value. */
#pragma once

#include "api/cli/formats/cell.h"
#include "api/cli/formats/typed/batch.h"
#include "api/common/records/chunk.h"
#include "api/common/records/schema.h"

struct batcher {
    /* Borrowed. NULL for a key and a value in these two forms. */
    const struct schema *schema;
    enum cell_form key_form;
    enum cell_form value_form;
    /* All text is to be bytes. */
    bool as_bytes;
};

/* The caller frees the array, and each name. */
struct field *batcher_list_fields(const struct batcher *batcher, size_t *width);
/* Fills and seals a batch that has just been reset. Fails for a cell that its field cannot hold. */
bool batcher_fill(const struct batcher *batcher, const struct chunk *records, struct batch *batch,
                  struct error *error);
