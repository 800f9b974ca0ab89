/* Reads the fields of one record, in whichever layout its table has. */
#pragma once

#include "api/common/records/row.h"
#include "jit/fields/catalog.h"

/* Zero it once, then start it for each record. */
struct reader {
    struct job_table *table;
    /* Null if only the value is at hand. */
    struct slice key;
    struct slice value;

    /* The record is taken apart when its first field is read. */
    bool is_split;
    struct slice *texts;
    size_t text_capacity;
    struct cell *cells;
    size_t cell_capacity;
    struct buffer key_texts;
    struct json_tree *tree;
    const struct json_node *root;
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
/* The same for a message: it does not count as asking, and a key that is not at hand is null. */
struct slice reader_peek(struct reader *reader, const struct field *field);
