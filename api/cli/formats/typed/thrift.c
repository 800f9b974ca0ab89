#include "api/cli/formats/typed/thrift.h"

enum {
    LONG_LIST = 15
};

void thrift_put_varint(struct buffer *out, uint64_t value)
{
    for (; value >= 0x80; value >>= 7) {
        buffer_append_byte(out, (uint8_t)(value | 0x80));
    }
    buffer_append_byte(out, (uint8_t)value);
}

void thrift_put_integer(struct buffer *out, int64_t value)
{
    thrift_put_varint(out, (uint64_t)value << 1 ^ (value < 0 ? UINT64_MAX : 0));
}

void thrift_put_text(struct buffer *out, const char *text)
{
    thrift_put_varint(out, strlen(text));
    buffer_append_text(out, text);
}

static void start_field(struct thrift *open, int id, enum thrift_type type)
{
    buffer_append_byte(open->out, (uint8_t)((id - open->last_id) << 4 | (int)type));
    open->last_id = id;
}

void thrift_close(struct thrift *open)
{
    buffer_append_byte(open->out, 0);
}

void thrift_bool(struct thrift *open, int id, bool value)
{
    start_field(open, id, value ? THRIFT_TRUE : THRIFT_FALSE);
}

void thrift_byte(struct thrift *open, int id, uint8_t value)
{
    start_field(open, id, THRIFT_BYTE);
    buffer_append_byte(open->out, value);
}

void thrift_i32(struct thrift *open, int id, int32_t value)
{
    start_field(open, id, THRIFT_I32);
    thrift_put_integer(open->out, value);
}

void thrift_i64(struct thrift *open, int id, int64_t value)
{
    start_field(open, id, THRIFT_I64);
    thrift_put_integer(open->out, value);
}

void thrift_text(struct thrift *open, int id, const char *text)
{
    start_field(open, id, THRIFT_BINARY);
    thrift_put_text(open->out, text);
}

struct thrift thrift_struct(struct thrift *open, int id)
{
    start_field(open, id, THRIFT_STRUCT);
    return thrift_open(open->out);
}

void thrift_empty_struct(struct thrift *open, int id)
{
    struct thrift inner = thrift_struct(open, id);
    thrift_close(&inner);
}

void thrift_list(struct thrift *open, int id, enum thrift_type type, size_t count)
{
    start_field(open, id, THRIFT_LIST);
    buffer_append_byte(open->out, (uint8_t)(MIN(count, LONG_LIST) << 4 | type));
    if (count >= LONG_LIST) {
        thrift_put_varint(open->out, count);
    }
}
