/* The file formats of load and dump. */
#pragma once

#include "api/common/base/slice.h"

enum format {
    FORMAT_UNKNOWN,
    FORMAT_LINES,
    FORMAT_CSV,
    FORMAT_TSV,
    FORMAT_JSONL,
    FORMAT_YDF,
    /* These hold batches, not records. */
    FORMAT_PARQUET,
    FORMAT_ARROW,
    FORMAT_ARROW_STREAM,
};

static inline bool format_is_typed(enum format format)
{
    return format >= FORMAT_PARQUET;
}

/* YakDB's dump format: this header, then for each record a mark, two 64-bit sizes and the bytes. */
#define YDF_HEADER ((struct slice){"\xDF\x6D\x01\x00", 4})
#define YDF_RECORD_MARK ((struct slice){"\xE0\x6D", 2})
enum {
    YDF_RECORD_HEADER_SIZE = 18
};

enum format format_of_name(const char *name);
/* By the file name's ending, which may be followed by that of a compression. */
enum format format_of_path(const char *path);
/* These two give the file's ending if it is that of one that we cannot write; else NULL. */
const char *format_foreign_ending(const char *path);
const char *format_foreign_compression(const char *path);
