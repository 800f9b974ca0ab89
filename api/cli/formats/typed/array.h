/* What the Parquet and Arrow writers ask of a batch's columns and arrays. */
#pragma once

#include "api/common/records/row_batch.h"

/* In a file's columns, the trait `raw` on an i64 stands for the form u64. */
static inline bool column_is_unsigned(const struct column *column)
{
    return column->type == COLUMN_I64 && column->trait == COLUMN_RAW;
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
