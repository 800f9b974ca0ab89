/*
 * A declared row as a record. The key holds the key columns, in a form that sorts by their types.
 * The value holds the others, each tagged with its form and role, so that the merge operator ROW
 * needs no schema. docs/protocol.md has the bytes.
 */
#pragma once

#include "api/common/records/cell.h"
#include "api/common/records/schema.h"

enum {
    ROW_TAG_NULL = 0x20
};

enum {
    /* A key column starts with one of these, so nulls sort last in either direction. */
    ROW_KEY_PRESENT = 1,
    ROW_KEY_NULL = 2,
    /* Comes between a time's seconds and its fraction, if it has one. */
    ROW_KEY_FRACTION = 3
};

/* The tag of the column's cells, unless they are null or times with a fraction. */
uint8_t row_tag_of(const struct column *column);

/*
 * `cells` has one for each column of the schema, of that column's type. Both append. A numbered
 * row has no key of its own.
 */
void row_encode_key(const struct schema *schema, const struct cell *cells, struct buffer *key);
void row_encode_value(const struct schema *schema, const struct cell *cells, struct buffer *value);

/*
 * Fills one cell for each column, of the type that column_as_read gives. Strings point into the
 * value or into `scratch`. Fails if the record is not a row of this schema, or if a sum has
 * outgrown its type.
 */
bool row_decode(const struct schema *schema, struct slice key, struct slice value,
                struct cell *cells, struct buffer *scratch, struct error *error);

/*
 * These three are for moving cells between rows, which decoding would rob of a mean's count. The
 * first gives the bytes of each cell that is no key, and is false if they are not of this schema.
 */
bool row_split(const struct schema *schema, struct slice value, struct slice *stored);
/* A mean gives its sum, and a sum of integers that has outgrown them is a decimal. */
bool row_decode_stored(const struct column *column, struct slice stored, struct cell *cell);
/* Appends a cell that takes the place of `stored`, with its count if it is a mean. */
void row_encode_stored(const struct column *column, const struct cell *cell, struct slice stored,
                       struct buffer *value);

/* A quick test, which is true only of rows of this schema that have just text, i64 and f64. */
bool row_surely_fits(const struct schema *schema, struct slice key, struct slice value);
/* Whether it is the value of a row of any schema. */
bool row_is_value(struct slice value);
/* False if one of its sums has outgrown its type. It has passed row_is_value. */
bool row_sums_fit(struct slice value);
/* Folds `later` into `value`. If they are not rows of one schema, `later` takes its place. */
void row_merge(struct buffer *value, struct slice later);
/* The same for two rows of one schema whose values have no string and no time with a fraction. */
void row_merge_numbers(char *value, struct slice later);
