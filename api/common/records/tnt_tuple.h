/* Tarantool's tuples: a u32 count of fields, then each after its length, a base-128 number. */
#pragma once

#include "api/common/base/reader.h"

/* Borrows its fields, which are known to be whole. */
struct tnt_tuple {
    uint32_t count;
    struct slice fields;
};

/* These set the reader's `is_short` for anything malformed, and then give nothing. */
struct slice tnt_read_field(struct reader *reader);
struct tnt_tuple tnt_read_tuple(struct reader *reader);
/* False unless the bytes are exactly one tuple. */
bool tnt_tuple_parse(struct tnt_tuple *tuple, struct slice bytes);

/* Takes the first field off the tuple. It is empty if there is none. */
struct slice tnt_tuple_shift(struct tnt_tuple *tuple);
struct slice tnt_tuple_field(struct tnt_tuple tuple, uint32_t number);

void tnt_append_field(struct buffer *out, struct slice field);
void tnt_append_tuple(struct buffer *out, struct tnt_tuple tuple);
/*
 * Appends a field as a part of a stored key, which sorts as the fields do: a number as `width`
 * big-endian bytes, and with a width of 0 a string, as key_text.h has it.
 */
void tnt_append_key_part(struct buffer *key, struct slice field, size_t width);

/* The number in a field of 4 or 8 bytes. */
static inline uint64_t tnt_field_number(struct slice field)
{
    return field.len == 4 ? load_u32(field.data) : load_u64(field.data);
}
