/* Makes the bytes of a vector (api/common/records/vector.h) from a column's cells. */
#pragma once

#include "api/common/records/chunk.h"
#include "api/common/records/vector.h"

struct vector_builder {
    struct column column;
    /* Its cells come with the text that they were stored as. */
    bool is_written;
    /* False once a cell has had another type than the column's. */
    bool is_fit;
    /* Each cell so far has a word. */
    bool has_words;

    size_t rows;
    size_t capacity;
    int64_t *words;
    int64_t *marks;
    /* In its keys, the text of each row, unless that can be written from the word. */
    struct chunk_builder texts;
    struct buffer scratch;
};

/* `rows` is how many to expect. */
void vector_builder_init(struct vector_builder *builder, const struct column *column,
                         bool is_written, size_t rows);
void vector_builder_add(struct vector_builder *builder, const struct cell *cell);
/* Frees the builder's memory. False if no vector would give the same cells back. */
bool vector_builder_finish(struct vector_builder *builder, struct buffer *out);
