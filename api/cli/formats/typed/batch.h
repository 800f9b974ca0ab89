/* Rows as typed columns, in Arrow's layout: what the Parquet and Arrow writers are given. */
#pragma once

#include "api/common/base/buffer.h"

enum field_type {
    FIELD_TEXT,
    /* Text that is not all UTF-8. It has the same layout. */
    FIELD_BYTES,
    FIELD_I64,
    FIELD_U64,
    FIELD_F64,
    /* Seconds since 1970, as an i64. */
    FIELD_TIME,
    /* Microseconds since 1970, for times that are stored as text and may have a fraction. */
    FIELD_MICROS,
    /* For those of a precise column. */
    FIELD_NANOS,
};

struct field {
    /* UTF-8, and owned. */
    char *name;
    enum field_type type;
};

static inline bool field_is_number(enum field_type type)
{
    return type >= FIELD_I64;
}

struct array {
    enum field_type type;
    /* A bit for each row, from the lowest up, that is set unless the row is null. */
    struct buffer validity;
    size_t null_count;
    /* For text and bytes: one uint32 more than there are rows. */
    struct buffer offsets;
    /* A number takes 8 bytes, even if it is null. */
    struct buffer data;
};

struct batch {
    struct array *arrays;
    size_t width;
    size_t rows;
};

/* Makes it an empty array of that type. It may be zeroed. */
void array_reset(struct array *array, enum field_type type);
void array_fini(struct array *array);

/* Makes it an empty batch of these fields. It must be zeroed, or have had as many before. */
void batch_reset(struct batch *batch, const struct field *fields, size_t width);
void batch_fini(struct batch *batch);

/* Each array gets one of these for a row. Then the caller counts the row. */
static inline void array_add_number(struct array *array, uint64_t bits)
{
    memcpy(buffer_extend(&array->data, sizeof bits), &bits, sizeof bits);
}

static inline void array_add_text(struct array *array, struct slice text)
{
    buffer_append(&array->data, text);
    buffer_append_u32(&array->offsets, (uint32_t)array->data.len);
}

void array_add_null(struct array *array, size_t row);

/* After the last row: completes the bitmaps, and turns text that is not all UTF-8 into bytes. */
void batch_seal(struct batch *batch);

static inline bool array_has(const struct array *array, size_t row)
{
    return array->null_count == 0 || ((uint8_t)array->validity.data[row / 8] >> row % 8 & 1);
}

static inline uint32_t array_offset(const struct array *array, size_t row)
{
    return load_u32(array->offsets.data + sizeof(uint32_t) * row);
}

/* The text, or the 8 bytes of the number. */
static inline struct slice array_cell(const struct array *array, size_t row)
{
    if (field_is_number(array->type)) {
        return slice_of(array->data.data + sizeof(uint64_t) * row, sizeof(uint64_t));
    }
    uint32_t start = array_offset(array, row);
    return slice_of(array->data.data + start, array_offset(array, row + 1) - start);
}
