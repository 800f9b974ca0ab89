/* Reads the fields of one record: CSV and JSON in its own quick way, the rest by the decoder. */
#pragma once

#include "api/common/records/vector.h"
#include "jit/fields/catalog.h"

/* Zero it once, then start it for each record. A table has only one reader at a time. */
struct reader {
    struct job_table *table;
    /* Null if only the value is at hand. */
    struct slice key;
    struct slice value;

    /* The record is taken apart when its first field is read. */
    bool is_split;
    struct slice *texts;
    size_t text_capacity;
    struct json_tree *tree;
    /* Of the record if that is JSON, or else of the column that a path has last gone into. */
    const struct json_node *root;
    size_t root_column;
};

/* Borrows the record. */
static inline void reader_start(struct reader *reader, struct job_table *table, struct slice key,
                                struct slice value)
{
    reader->table = table;
    reader->key = key;
    reader->value = value;
    reader->is_split = false;
}

/*
 * The text lasts as long as the record, the reader's start and brief scratch all do. A record that
 * does not fit its layout is a bad record.
 */
struct slice reader_field(struct reader *reader, struct field *field);
bool reader_lacks_key_for(const struct reader *reader, const struct field *field);

/* For a row of a stripe, whose fields are in vectors. */
static inline void reader_start_row(struct reader *reader, struct job_table *table)
{
    reader_start(reader, table, slice_of(NULL, 0), slice_of(NULL, 0));
    reader->root_column = CATALOG_NO_COLUMN;
}

/* What reader_field would give for that row's record. The field suits a vector. */
struct slice reader_field_of_vector(struct reader *reader, struct field *field,
                                    const struct vector *vector, size_t row);
/* False if the vector has a dictionary, and a field is not just one of its texts. */
bool reader_gives_vector_as_is(const struct vector *vector);
