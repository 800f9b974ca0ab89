#include "api/common/records/tnt_tuple.h"

#include "api/common/records/key_text.h"

enum {
    MAX_LENGTH_BYTES = 5,
    MORE = 0x80,
};

/* The most significant group comes first. */
struct slice tnt_read_field(struct reader *reader)
{
    uint64_t len = 0;
    for (size_t i = 0; i < MAX_LENGTH_BYTES; i++) {
        uint64_t byte = reader_big(reader, 1);
        len = len << 7 | (byte & (MORE - 1));
        if (byte < MORE) {
            return reader_bytes(reader, len);
        }
    }
    return reader_bytes(reader, UINT64_MAX);
}

struct tnt_tuple tnt_read_tuple(struct reader *reader)
{
    uint32_t count = (uint32_t)reader_little(reader, 4);
    struct slice start = reader->rest;
    for (uint32_t i = 0; i < count && !reader->is_short; i++) {
        tnt_read_field(reader);
    }
    if (reader->is_short) {
        return (struct tnt_tuple){0};
    }
    return (struct tnt_tuple){count, slice_of(start.data, start.len - reader->rest.len)};
}

bool tnt_tuple_parse(struct tnt_tuple *tuple, struct slice bytes)
{
    struct reader reader = {.rest = bytes};
    *tuple = tnt_read_tuple(&reader);
    return !reader.is_short && reader.rest.len == 0;
}

struct slice tnt_tuple_shift(struct tnt_tuple *tuple)
{
    struct reader reader = {.rest = tuple->fields};
    struct slice field = tnt_read_field(&reader);
    tuple->count -= tuple->count > 0;
    tuple->fields = reader.rest;
    return field;
}

struct slice tnt_tuple_field(struct tnt_tuple tuple, uint32_t number)
{
    for (uint32_t i = 0; i < number && tuple.count > 0; i++) {
        tnt_tuple_shift(&tuple);
    }
    return tnt_tuple_shift(&tuple);
}

void tnt_append_field(struct buffer *out, struct slice field)
{
    for (size_t group = MAX_LENGTH_BYTES - 1; group > 0; group--) {
        if (field.len >> 7 * group != 0) {
            buffer_append_byte(out, (uint8_t)(field.len >> 7 * group | MORE));
        }
    }
    buffer_append_byte(out, field.len & (MORE - 1));
    buffer_append(out, field);
}

void tnt_append_key_part(struct buffer *key, struct slice field, size_t width)
{
    if (width > 0) {
        buffer_append_big(key, tnt_field_number(field), width);
    } else {
        key_text_append(key, field);
    }
}

void tnt_append_tuple(struct buffer *out, struct tnt_tuple tuple)
{
    buffer_append_u32(out, tuple.count);
    buffer_append(out, tuple.fields);
}
