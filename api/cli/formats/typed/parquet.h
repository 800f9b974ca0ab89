/*
 * Writes Parquet: optional flat columns, in pages of version 1 that are plain or refer to a
 * dictionary. A batch is a row group, and can be encoded without knowing its place in the file.
 */
#pragma once

#include "api/cli/formats/typed/array.h"

#define PARQUET_MAGIC "PAR1"

/* The format's numbers. */
enum parquet_codec {
    PARQUET_UNCOMPRESSED = 0,
    PARQUET_SNAPPY = 1,
    PARQUET_GZIP = 2,
    PARQUET_ZSTD = 6,
};

enum parquet_encoding {
    PARQUET_PLAIN = 0,
    PARQUET_RLE = 3,
    PARQUET_RLE_DICTIONARY = 8,
};

/* Where one column of a row group is. */
struct parquet_chunk {
    /* In the encoded row group at first. The footer needs it in the file. */
    uint64_t offset;
    uint64_t size;
    uint64_t uncompressed_size;
    /* Of the dictionary page that it starts with, or 0. */
    uint64_t dictionary_size;
    uint64_t rows;
    uint64_t nulls;
};

/* Parquet has no time in seconds. */
static inline bool parquet_needs_milliseconds(const struct column *column)
{
    return (column->type == COLUMN_TIME || column->type == COLUMN_LOCALTIME) && column->scale == 0;
}

/* Appends the pages, and fills a chunk for each column. Fails for a time that Parquet cannot hold.
 */
bool parquet_encode(const struct row_batch *batch, enum parquet_codec codec, struct buffer *out,
                    struct parquet_chunk *chunks, struct error *error);
/* Appends the end of the file. Each row group has a chunk for each column. */
void parquet_encode_footer(const struct schema *columns, enum parquet_codec codec,
                           const struct parquet_chunk *chunks, size_t row_groups,
                           struct buffer *out);
