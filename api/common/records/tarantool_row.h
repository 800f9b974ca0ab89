/*
 * Tarantool's tuples as rows. The columns are the first fields, in their order. Integers and floats
 * are little-endian, and other cells are their text. Key columns, if there are any, are the parts
 * of the primary key.
 */
#pragma once

#include "api/common/records/cell.h"
#include "api/common/records/schema.h"

/* Whether a column's fields can be a NUM, a NUM64 or a STR. */
bool tarantool_row_can_be_key(const struct column *column);
/* Unless the key is empty, it must be that of the key columns. The cells may point into `room`. */
bool tarantool_row_decode(const struct schema *schema, struct slice key, struct slice value,
                          struct cell *cells, struct arena *room, struct buffer *scratch,
                          struct error *error);
/* These append. The cells have their columns' types. */
bool tarantool_row_encode(const struct schema *schema, const struct cell *cells, struct buffer *key,
                          struct buffer *value, struct error *error);
bool tarantool_row_encode_key_part(const struct column *column, const struct cell *cell,
                                   struct buffer *key, struct error *error);
/* Whether it has the stored form of a whole key of these key columns. */
bool tarantool_row_is_key(const struct schema *schema, struct slice key);
/* From the values of the first key columns, as text with a NUL between them. */
bool tarantool_row_encode_key(const struct schema *schema, struct slice text, struct buffer *key,
                              struct error *error);
