#include "api/gateway/scalephant/codec.h"

#include "api/common/base/reader.h"
#include "api/common/base/text.h"
#include "api/gateway/protocol/protocol.h"

enum {
    VERSION = 1,
    REPLY_HEADER_SIZE = 12,
    TUPLE_HEADER_SIZE = 20,
};

enum {
    REPLY_ERROR_WITH_CAUSE = 3,
    REPLY_TABLES,
    REPLY_TUPLE,
};

enum {
    QUERY_KEY = 1,
    QUERY_BOX,
    QUERY_TIME,
};

struct header {
    uint8_t version;
    uint8_t type;
    uint16_t id;
    uint8_t routed;
    uint8_t hop;
    struct slice hosts;
    uint64_t body_size;
};

static struct header read_header(struct reader *reader, bool is_a)
{
    struct header header = {0};
    header.version = (uint8_t)reader_big(reader, 1);
    header.type = (uint8_t)reader_big(reader, 1);
    header.id = (uint16_t)reader_big(reader, 2);
    if (!is_a) {
        header.routed = (uint8_t)reader_big(reader, 1);
        header.hop = (uint8_t)reader_big(reader, 1);
        header.hosts = reader_sized(reader, 2);
    }
    header.body_size = reader_big(reader, 8);
    return header;
}

size_t scalephant_measure(struct slice input, bool is_a)
{
    struct reader reader = {.rest = input};
    struct header header = read_header(&reader, is_a);
    if (input.len >= 4 && (header.version != VERSION || header.type > SCALEPHANT_DELETE_GROUP)) {
        return MESSAGE_MALFORMED;
    }
    if (reader.is_short) {
        return 0;
    }
    return header.body_size > INT64_MAX ? MESSAGE_MALFORMED
                                        : input.len - reader.rest.len + header.body_size;
}

/* An unknown type gets no reply, as from scalephant. */
void scalephant_refuse(struct buffer *out, struct slice input, bool is_a)
{
    struct header header = read_header(&(struct reader){.rest = input}, is_a);
    const struct scalephant_request request = {.id = header.id};
    if (header.version != VERSION) {
        scalephant_encode_error(out, &request,
                                "the version is not 1, or --scalephant-layout is not the client's");
    } else if (header.type <= SCALEPHANT_DELETE_GROUP) {
        scalephant_encode_error(
            out, &request,
            "the request is over --max-message-mb, or --scalephant-layout is not the client's");
    }
}

/* The hop is the place of the receiver in the list, from 0. */
static bool check_route(const struct header *header, struct error *error)
{
    if (header->routed > 1 || (!header->routed && (header->hop > 0 || header->hosts.len > 0))) {
        return fail(error, "the routed flag must be 1, or 0 with no hop and no hosts");
    }
    struct slice onward = header->hosts;
    for (size_t i = 0; i <= header->hop; i++) {
        slice_cut(&onward, ',');
    }
    return onward.len == 0 ||
           fail(error, "routing on to %s is not supported", text_show(onward).text);
}

static void read_name_and_key(struct scalephant_request *request, struct reader *reader)
{
    uint64_t name_size = reader_big(reader, 2);
    uint64_t key_size = reader_big(reader, 2);
    request->name = reader_bytes(reader, name_size);
    request->tuple.key = reader_bytes(reader, key_size);
}

static void read_insert(struct scalephant_request *request, struct reader *reader)
{
    uint64_t name_size = reader_big(reader, 2);
    uint64_t key_size = reader_big(reader, 2);
    uint64_t box_size = reader_big(reader, 4);
    uint64_t data_size = reader_big(reader, 4);
    request->tuple.timestamp = (int64_t)reader_big(reader, 8);
    request->name = reader_bytes(reader, name_size);
    request->tuple.key = reader_bytes(reader, key_size);
    request->tuple.box.bytes = reader_bytes(reader, box_size);
    request->tuple.data = reader_bytes(reader, data_size);
}

static bool read_query(struct scalephant_request *request, struct reader *reader,
                       struct error *error)
{
    uint64_t kind = reader_big(reader, 1);
    if (kind == QUERY_KEY) {
        request->type = SCALEPHANT_KEY_QUERY;
        read_name_and_key(request, reader);
    } else if (kind == QUERY_BOX) {
        request->type = SCALEPHANT_BOX_QUERY;
        reader_bytes(reader, 1);
        uint64_t name_size = reader_big(reader, 2);
        uint64_t box_size = reader_big(reader, request->is_a ? 2 : 4);
        request->name = reader_bytes(reader, name_size);
        request->tuple.box.bytes = reader_bytes(reader, box_size);
    } else if (kind == QUERY_TIME) {
        request->type = SCALEPHANT_TIME_QUERY;
        reader_bytes(reader, 3);
        request->tuple.timestamp = (int64_t)reader_big(reader, 8);
        request->name = reader_sized(reader, 2);
    } else {
        reader_bytes(reader, reader->rest.len);
    }
    return bbox_check(request->tuple.box, error);
}

static void read_transfer(struct scalephant_request *request, struct reader *reader)
{
    uint64_t name_size = reader_big(reader, 2);
    reader_bytes(reader, 2);
    uint64_t metadata_size = reader_big(reader, 8);
    uint64_t records_size = reader_big(reader, 8);
    uint64_t offsets_size = reader_big(reader, 8);
    request->name = reader_bytes(reader, name_size);
    request->files.metadata = reader_bytes(reader, metadata_size);
    request->files.records = reader_bytes(reader, records_size);
    request->files.offsets = reader_bytes(reader, offsets_size);
}

static void read_new_group(struct scalephant_request *request, struct reader *reader)
{
    uint64_t name_size = reader_big(reader, 2);
    request->replication = (unsigned)reader_big(reader, 2);
    request->name = reader_bytes(reader, name_size);
}

static bool read_body(struct scalephant_request *request, struct reader *reader,
                      struct error *error)
{
    switch (request->type) {
    case SCALEPHANT_INSERT:
        read_insert(request, reader);
        return true;
    case SCALEPHANT_DELETE:
        read_name_and_key(request, reader);
        return true;
    case SCALEPHANT_DELETE_TABLE:
    case SCALEPHANT_DELETE_GROUP:
        request->name = reader_sized(reader, 2);
        return true;
    case SCALEPHANT_QUERY:
        return read_query(request, reader, error);
    case SCALEPHANT_TRANSFER:
        read_transfer(request, reader);
        return true;
    case SCALEPHANT_CREATE_GROUP:
        read_new_group(request, reader);
        return true;
    default:
        return true;
    }
}

bool scalephant_decode(struct scalephant_request *request, struct slice message, bool is_a,
                       struct error *error)
{
    struct reader reader = {.rest = message};
    struct header header = read_header(&reader, is_a);
    *request = (struct scalephant_request){
        .is_a = is_a, .id = header.id, .type = header.type, .tuple.box.is_little_endian = is_a};
    if (!check_route(&header, error)) {
        return false;
    }
    bool ok = read_body(request, &reader, error);
    if (reader.is_short || reader.rest.len > 0) {
        return fail(error, "the body is %s than its fields",
                    reader.is_short ? "shorter" : "longer");
    }
    return ok;
}

bool scalephant_check_tuple(const struct scalephant_tuple *tuple, size_t dimensions,
                            struct error *error)
{
    if (tuple->key.len == 0 || tuple->key.len > SCALEPHANT_MAX_KEY) {
        return fail(error, "the key has %zu bytes; it must have 1 to %d", tuple->key.len,
                    SCALEPHANT_MAX_KEY);
    }
    return bbox_check_for(tuple->box, dimensions, error);
}

static void append_header(struct buffer *out, const struct scalephant_request *request,
                          uint8_t type, size_t body_size)
{
    buffer_append_byte(out, VERSION);
    buffer_append_big(out, request->id, 2);
    buffer_append_byte(out, type);
    buffer_append_big(out, body_size, 8);
}

void scalephant_encode_reply(struct buffer *out, const struct scalephant_request *request,
                             enum scalephant_reply reply)
{
    append_header(out, request, (uint8_t)reply, 0);
}

void scalephant_encode_error(struct buffer *out, const struct scalephant_request *request,
                             const char *cause)
{
    append_header(out, request, REPLY_ERROR_WITH_CAUSE, 2 + strlen(cause));
    buffer_append_big(out, strlen(cause), 2);
    buffer_append_text(out, cause);
}

bool scalephant_encode_tuple(struct buffer *out, const struct scalephant_request *request,
                             const struct scalephant_tuple *tuple, size_t most, struct error *error)
{
    size_t size = TUPLE_HEADER_SIZE + request->name.len + tuple->key.len + tuple->box.bytes.len +
                  tuple->data.len;
    if (REPLY_HEADER_SIZE + size > most) {
        return fail(error, "the tuple \"%s\" is over --max-message-mb", text_show(tuple->key).text);
    }
    append_header(out, request, REPLY_TUPLE, size);
    buffer_append_big(out, request->name.len, 2);
    buffer_append_big(out, tuple->key.len, 2);
    buffer_append_big(out, tuple->box.bytes.len, 4);
    buffer_append_big(out, tuple->data.len, 4);
    buffer_append_big(out, (uint64_t)tuple->timestamp, 8);
    buffer_append(out, request->name);
    buffer_append(out, tuple->key);
    bbox_append(out, tuple->box, request->is_a);
    buffer_append(out, tuple->data);
    return true;
}

void scalephant_encode_tables(struct buffer *out, const struct scalephant_request *request,
                              const struct slice_list *names)
{
    size_t size = 0;
    for (size_t i = 0; i < names->count; i++) {
        size += names->items[i].len + 1;
    }
    append_header(out, request, REPLY_TABLES, (request->is_a ? 2 : 0) + size);
    if (request->is_a) {
        /* It wraps in a long list, as scalephant's does. The client goes by the body's length. */
        buffer_append_big(out, size, 2);
    }
    for (size_t i = 0; i < names->count; i++) {
        buffer_append(out, names->items[i]);
        buffer_append_byte(out, '\0');
    }
}
