/* Writes Thrift's compact protocol, as far as Parquet's metadata needs it. */
#pragma once

#include "api/common/base/buffer.h"

enum thrift_type {
    THRIFT_TRUE = 1,
    THRIFT_FALSE = 2,
    THRIFT_BYTE = 3,
    THRIFT_I32 = 5,
    THRIFT_I64 = 6,
    THRIFT_BINARY = 8,
    THRIFT_LIST = 9,
    THRIFT_STRUCT = 12,
};

/* One open structure. A field's ID is written as a step from the last, which must be 1 to 15. */
struct thrift {
    struct buffer *out;
    int last_id;
};

/* Opens the outermost structure, or one that is an item of a list. */
static inline struct thrift thrift_open(struct buffer *out)
{
    return (struct thrift){out, 0};
}

void thrift_close(struct thrift *open);

/* Each of these writes a field. */
void thrift_bool(struct thrift *open, int id, bool value);
void thrift_byte(struct thrift *open, int id, uint8_t value);
void thrift_i32(struct thrift *open, int id, int32_t value);
void thrift_i64(struct thrift *open, int id, int64_t value);
void thrift_text(struct thrift *open, int id, const char *text);
struct thrift thrift_struct(struct thrift *open, int id);
void thrift_empty_struct(struct thrift *open, int id);
/* The items follow. */
void thrift_list(struct thrift *open, int id, enum thrift_type type, size_t count);

/* Values alone, as items of a list. */
void thrift_put_varint(struct buffer *out, uint64_t value);
void thrift_put_integer(struct buffer *out, int64_t value);
void thrift_put_text(struct buffer *out, const char *text);
