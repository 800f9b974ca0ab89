/* What the Parquet and Arrow writers ask of a batch's columns and arrays. */
#pragma once

#include "api/common/records/row_batch.h"

/* In a file's columns, the trait `raw` on an i64 stands for the form u64. */
static inline bool column_is_unsigned(const struct column *column)
{
    return column->type == COLUMN_I64 && column->trait == COLUMN_RAW;
}

static inline bool array_has(const struct row_array *array, size_t row)
{
    return array->validity.len == 0 || ((uint8_t)array->validity.data[row / 8] >> row % 8 & 1);
}

/* A builder leaves the bits after the last row set. */
static inline size_t array_count_nulls(const struct row_array *array)
{
    size_t count = 0;
    for (size_t i = 0; i < array->validity.len; i++) {
        count += (size_t)__builtin_popcount((uint8_t)~array->validity.data[i]);
    }
    return count;
}

static inline uint32_t array_offset(const struct row_array *array, size_t row)
{
    return load_u32(array->offsets.data + sizeof(uint32_t) * row);
}

/* The bytes of a cell that is no bool. `width` is what row_array_width gives. */
static inline struct slice array_cell(const struct row_array *array, size_t width, size_t row)
{
    if (width > 0) {
        return slice_of(array->data.data + width * row, width);
    }
    uint32_t start = array_offset(array, row);
    return slice_of(slice_after(array->data, start).data, array_offset(array, row + 1) - start);
}
