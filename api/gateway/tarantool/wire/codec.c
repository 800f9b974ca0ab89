#include "api/gateway/tarantool/wire/codec.h"

enum {
    TYPE_INSERT = 13,
    TYPE_SELECT = 17,
    TYPE_UPDATE = 19,
    TYPE_DELETE_WITHOUT_FLAGS = 20,
    TYPE_DELETE = 21,
    TYPE_CALL = 22,
    TYPE_PING = 0xff00,

    /* The type, the body's length and the ID. */
    HEADER_SIZE = 12,
    /* With the return code and the count. */
    REPLY_START_SIZE = HEADER_SIZE + 8,
    /* Its size and its count of fields. */
    TUPLE_START_SIZE = 8,

    STATUS_TRY_AGAIN = 1,
    STATUS_ERROR = 2,
};

size_t tnt_measure(struct slice input)
{
    return input.len < HEADER_SIZE ? 0 : HEADER_SIZE + (size_t)load_u32(input.data + 4);
}

static uint32_t read_u32(struct reader *reader)
{
    return (uint32_t)reader_little(reader, 4);
}

static bool check_end(const struct reader *reader, struct tnt_refusal *refusal)
{
    if (reader->is_short) {
        return tnt_refuse(refusal, TNT_ILLEGAL_PARAMETERS, "the request is cut short");
    }
    return reader->rest.len == 0 ||
           tnt_refuse(refusal, TNT_ILLEGAL_PARAMETERS, "the request has bytes after its end");
}

static bool decode_select(struct tnt_request *request, struct reader *reader,
                          struct tnt_refusal *refusal)
{
    request->action = TNT_SELECT;
    request->space = read_u32(reader);
    request->select.index = read_u32(reader);
    request->select.offset = read_u32(reader);
    request->select.limit = read_u32(reader);
    uint32_t count = read_u32(reader);
    if (count == 0 && !reader->is_short) {
        return tnt_refuse(refusal, TNT_ILLEGAL_PARAMETERS, "a select needs a key");
    }
    request->tuple = tnt_read_tuple(reader);
    request->select.more_keys = reader->rest;
    for (uint32_t i = 1; i < count && !reader->is_short; i++) {
        tnt_read_tuple(reader);
    }
    return check_end(reader, refusal);
}

static bool decode_write(struct tnt_request *request, enum tnt_action action, struct reader *reader,
                         struct tnt_refusal *refusal)
{
    request->action = action;
    request->space = read_u32(reader);
    request->flags = request->type == TYPE_DELETE_WITHOUT_FLAGS ? 0 : read_u32(reader);
    request->tuple = tnt_read_tuple(reader);
    if (action != TNT_UPDATE) {
        return check_end(reader, refusal);
    }
    request->update = (struct tnt_update){.count = read_u32(reader)};
    request->update.reader.rest = reader_bytes(reader, reader->rest.len);
    return check_end(reader, refusal) && tnt_update_check(request->update, refusal);
}

bool tnt_decode(struct tnt_request *request, struct slice message, struct tnt_refusal *refusal)
{
    struct reader reader = {.rest = slice_after(message, HEADER_SIZE)};
    *request = (struct tnt_request){.type = load_u32(message.data)};
    request->id = load_u32(message.data + 8);
    switch (request->type) {
    case TYPE_PING:
        request->action = TNT_PING;
        return true;
    case TYPE_SELECT:
        return decode_select(request, &reader, refusal);
    case TYPE_INSERT:
        return decode_write(request, TNT_INSERT, &reader, refusal);
    case TYPE_UPDATE:
        return decode_write(request, TNT_UPDATE, &reader, refusal);
    case TYPE_DELETE_WITHOUT_FLAGS:
    case TYPE_DELETE:
        return decode_write(request, TNT_DELETE, &reader, refusal);
    case TYPE_CALL:
        request->action = TNT_CALL;
        /* Whatever its flags say. */
        read_u32(&reader);
        request->flags = TNT_RETURN_TUPLE;
        request->procedure = tnt_read_field(&reader);
        request->tuple = tnt_read_tuple(&reader);
        return check_end(&reader, refusal);
    default:
        return tnt_refuse(refusal, TNT_ILLEGAL_PARAMETERS, "there is no request type %u",
                          request->type);
    }
}

struct tnt_reply tnt_reply_start(struct buffer *out, const struct tnt_request *request, size_t most)
{
    struct tnt_reply reply = {out, out->len, most, .is_ping = request->type == TYPE_PING};
    const uint32_t start[REPLY_START_SIZE / 4] = {request->type, 0, request->id};
    buffer_append(out, slice_of(start, sizeof start));
    return reply;
}

bool tnt_check_size(struct tnt_tuple tuple, size_t most, struct tnt_refusal *refusal)
{
    return REPLY_START_SIZE + TUPLE_START_SIZE + tuple.fields.len <= most ||
           tnt_refuse(refusal, TNT_TOO_LONG, "the tuple is too long for --max-message-mb");
}

bool tnt_reply_add(struct tnt_reply *reply, struct tnt_tuple tuple, struct tnt_refusal *refusal)
{
    if (reply->out->len - reply->start + TUPLE_START_SIZE + tuple.fields.len > reply->most) {
        return tnt_refuse(refusal, TNT_TOO_LONG,
                          "the reply would be over --max-message-mb; ask for fewer tuples");
    }
    buffer_append_u32(reply->out, (uint32_t)tuple.fields.len);
    tnt_append_tuple(reply->out, tuple);
    reply->count++;
    return true;
}

bool tnt_reply_add_fields(struct tnt_reply *reply, const struct slice *fields, uint32_t count,
                          struct tnt_refusal *refusal)
{
    struct buffer bytes = {0};
    for (uint32_t i = 0; i < count; i++) {
        tnt_append_field(&bytes, fields[i]);
    }
    bool ok = tnt_reply_add(reply, (struct tnt_tuple){count, buffer_slice(&bytes)}, refusal);
    buffer_fini(&bytes);
    return ok;
}

void tnt_reply_finish(struct tnt_reply *reply, const struct tnt_refusal *refusal)
{
    struct buffer *out = reply->out;
    size_t body = reply->start + HEADER_SIZE;
    if (refusal != NULL) {
        uint32_t status = refusal->code == TNT_BUSY ? STATUS_TRY_AGAIN : STATUS_ERROR;
        const char *message = refusal->error.message;
        out->len = body;
        buffer_append_u32(out, (uint32_t)refusal->code << 8 | status);
        buffer_append(out, slice_of(message, strlen(message) + 1));
    } else if (reply->is_ping) {
        out->len = body;
    } else {
        memcpy(out->data + body + 4, &reply->count, 4);
    }
    uint32_t len = (uint32_t)(out->len - body);
    memcpy(out->data + reply->start + 4, &len, 4);
}
