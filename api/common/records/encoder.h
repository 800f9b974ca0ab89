/* Turns one cell for each column into a record of any layout. */
#pragma once

#include "api/common/records/row.h"

/* A zeroed one is ready for use. */
struct encoder {
    /*
     * Empty for a row without a key column. Declared rows and tuples have it as it is stored, and
     * the other layouts as a request gives it, since only their table knows in which form it keeps
     * its keys.
     */
    struct buffer key;
    struct buffer value;
    struct buffer text;
};

void encoder_fini(struct encoder *encoder);
/*
 * The cells have their columns' types. But a text in CSV, and JSON in JSON, is written as it is
 * under any column. Fails for a null that the layout cannot hold.
 */
bool encoder_write(struct encoder *encoder, const struct schema *schema, const struct cell *cells,
                   struct error *error);
