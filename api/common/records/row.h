/*
 * A declared row as a record. The key holds the key columns, in a form that sorts by their types.
 * The value holds the others, each tagged with its type and role, so that the merge operator ROW
 * needs no schema. docs/protocol.md has the bytes.
 */
#pragma once

#include "api/common/records/schema.h"

/* One column of one row. Which member holds it depends on the type. */
struct cell {
    bool is_null;
    enum column_type type;
    /* Also for a time, in seconds since 1970. */
    int64_t i64;
    double f64;
    struct slice text;
};

/* A value's tag: the type, the role times four, and this bit if the cell is null. */
enum {
    ROW_TAG_NULL = 0x20
};

/* A key column starts with one of these, so nulls sort last in either direction. */
enum {
    ROW_KEY_PRESENT = 1,
    ROW_KEY_NULL = 2
};

static inline uint8_t row_tag_of(const struct column *column)
{
    return (uint8_t)(column->type | column->role << 2);
}

/* `cells` has one for each column of the schema, of that column's type. Both append. */
void row_encode_key(const struct schema *schema, const struct cell *cells, struct buffer *key);
void row_encode_value(const struct schema *schema, const struct cell *cells, struct buffer *value);

/*
 * Fills one cell for each column. The mean of numbers is an f64, whatever their type. Texts point
 * into the value or into `scratch`. Fails if the record is not a row of this schema, or if a sum
 * has outgrown 64 bits.
 */
bool row_decode(const struct schema *schema, struct slice key, struct slice value,
                struct cell *cells, struct buffer *scratch, struct error *error);
/* The type that row_decode gives the column's cells. */
enum column_type row_cell_type(const struct column *column);

/* Whether it is the value of a row of any schema. */
bool row_is_value(struct slice value);
/* False if one of its sums does not fit 64 bits. It has passed row_is_value. */
bool row_sums_fit(struct slice value);
/* Folds `later` into `value`. If they are not rows of one schema, `later` takes its place. */
void row_merge(struct buffer *value, struct slice later);
/* The same for two rows of one schema that has no text outside its key. */
void row_merge_numbers(char *value, struct slice later);
