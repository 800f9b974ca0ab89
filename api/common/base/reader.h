/* Takes fields off the front of a message, and writes big-endian numbers. */
#pragma once

#include "api/common/base/buffer.h"

/* A read past the end gives zeros or nothing and sets `is_short`, so one check at the end will do.
 */
struct reader {
    struct slice rest;
    bool is_short;
};

static inline struct slice reader_bytes(struct reader *reader, uint64_t count)
{
    if (count > reader->rest.len) {
        *reader = (struct reader){.is_short = true};
        return reader->rest;
    }
    struct slice bytes = slice_of(reader->rest.data, count);
    reader->rest = slice_after(reader->rest, count);
    return bytes;
}

/* These take a number of `size` bytes, up to 8. */
static inline uint64_t reader_big(struct reader *reader, size_t size)
{
    struct slice bytes = reader_bytes(reader, size);
    uint64_t number = 0;
    for (size_t i = 0; i < bytes.len; i++) {
        number = number << 8 | (uint8_t)bytes.data[i];
    }
    return number;
}

static inline uint64_t reader_little(struct reader *reader, size_t size)
{
    return __builtin_bswap64(reader_big(reader, size)) >> 8 * (8 - size);
}

/* Bytes that follow their big-endian length of `size` bytes. */
static inline struct slice reader_sized(struct reader *reader, size_t size)
{
    return reader_bytes(reader, reader_big(reader, size));
}

static inline void store_big(char *to, uint64_t number, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        to[i] = (char)(number >> 8 * (size - 1 - i));
    }
}

static inline void buffer_append_big(struct buffer *out, uint64_t number, size_t size)
{
    store_big(buffer_extend(out, size), number, size);
}
