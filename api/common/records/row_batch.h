/*
 * Typed rows in Arrow's layout: the form in which they cross the wire. A batch is a frame with its
 * columns, one with its count of rows, and three for each column. docs/protocol.md has the bytes.
 */
#pragma once

#include "api/common/records/decoder.h"

enum {
    ROW_BATCH_HEAD_FRAMES = 2
};

enum row_frame {
    ROW_VALIDITY,
    ROW_OFFSETS,
    ROW_DATA,
    ROW_ARRAY_FRAMES
};

/* The frames of one column, in their order. */
struct row_array {
    /* A bit for each row, from the lowest up, that is set unless it is null; or empty for no null.
     */
    struct slice validity;
    /* For strings: one u32 more than there are rows. */
    struct slice offsets;
    struct slice data;
};

/* A view. */
struct row_batch {
    const struct schema *columns;
    size_t rows;
    const struct row_array *arrays;
};

/* The bytes of each cell in `data`; 0 for strings, and for a bool, which has a bit. */
size_t row_array_width(enum column_type type);

/* Whether its times or durations are 128-bit counts of nanoseconds, which Arrow does not have. */
static inline bool row_array_is_long(struct slice data, enum column_type type, size_t rows)
{
    return column_type_has_seconds(type) && rows > 0 && data.len == rows * sizeof(__int128_t);
}

static inline bool row_array_bit(struct slice bits, size_t row)
{
    return (uint8_t)bits.data[row / 8] >> row % 8 & 1;
}

static inline bool row_array_has(const struct row_array *array, size_t row)
{
    return array->validity.len == 0 || row_array_bit(array->validity, row);
}

static inline uint32_t row_array_offset(const struct row_array *array, size_t row)
{
    return load_u32(array->offsets.data + sizeof(uint32_t) * row);
}

/* The bytes of a cell that is no bool. `width` is what row_array_width gives. */
static inline struct slice row_array_cell(const struct row_array *array, size_t width, size_t row)
{
    if (width > 0) {
        return slice_of(array->data.data + width * row, width);
    }
    uint32_t start = row_array_offset(array, row);
    return slice_of(slice_after(array->data, start).data, row_array_offset(array, row + 1) - start);
}

/*
 * Takes one batch off the front of the frames, and checks all of it. The batch borrows the frames
 * and `columns`, a zeroed schema that must be finished even if this fails.
 */
bool row_batch_parse(struct row_batch *batch, struct schema *columns, const struct slice **frames,
                     size_t *count, struct error *error);
void row_batch_get(const struct row_batch *batch, size_t index, size_t row, struct cell *cell);

struct row_builder {
    /* The table's as they are read, in the layout `rows`. */
    struct schema columns;
    size_t rows;
    /* The frames of the batch; the first two are filled in when it is sealed. */
    struct buffer *buffers;
    struct slice *frames;
    size_t frame_count;
    /* A time or duration that 64 bits of its unit cannot hold makes its array long. */
    bool takes_long_times;
};

void row_builder_init(struct row_builder *builder, const struct schema *table);
void row_builder_fini(struct row_builder *builder);
/* Makes it empty again. */
void row_builder_clear(struct row_builder *builder);
/*
 * Adds a row of one cell for each column. Fails for a cell that its array cannot hold, after which
 * the builder must be cleared. The caller keeps each column under 2 GB.
 */
bool row_builder_add(struct row_builder *builder, const struct cell *cells, struct error *error);
/* The same for a record of the decoder's, whose key a failure names. */
bool row_builder_add_record(struct row_builder *builder, struct decoder *decoder, struct slice key,
                            struct slice value, struct error *error);
/* The same for all rows of a batch that has the builder's columns. */
bool row_builder_add_batch(struct row_builder *builder, const struct row_batch *batch,
                           struct error *error);
/* The bytes of its frames so far. */
size_t row_builder_size(const struct row_builder *builder);
/* Completes `frames`, and gives a text that is not all UTF-8 the trait `raw`. */
struct row_batch row_builder_seal(struct row_builder *builder);

/*
 * These fill one column at a time, after which the caller adds to `rows`. `place` counts from the
 * first row that is being added, and rises. A bit that is not cleared is set.
 */
struct buffer *row_builder_frames(const struct row_builder *builder, size_t column);
void row_builder_clear_bit(struct row_builder *builder, size_t column, enum row_frame frame,
                           size_t place);
bool row_builder_add_cell(struct row_builder *builder, size_t index, size_t place,
                          const struct cell *cell, struct error *error);
