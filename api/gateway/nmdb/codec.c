#include "api/gateway/nmdb/codec.h"

#include <inttypes.h>
#include <stdio.h>

#include "api/common/base/reader.h"

enum {
    VERSION = 1,
    ID_BITS = 28,
    FLAG_CACHE_ONLY = 1,
    FLAG_SYNC = 2,
    LEAST_MESSAGE = 9,
    MAX_MESSAGE = 65536,
    MAX_DATAGRAM = 65507,
    /* The length, ID and code of a reply. */
    REPLY_HEADER = 12,
    COUNTER_SIZE = 24,
};

size_t nmdb_measure(struct slice input)
{
    struct reader reader = {.rest = input};
    uint64_t size = reader_big(&reader, 4);
    if (reader.is_short) {
        return 0;
    }
    return size >= LEAST_MESSAGE && size <= MAX_MESSAGE ? size : SIZE_MAX;
}

static bool decode_payload(struct nmdb_request *request, struct reader *reader)
{
    uint16_t command = request->command;
    if (command == NMDB_STATISTICS || command == NMDB_FIRST_KEY) {
        return true;
    }
    uint64_t key_len = reader_big(reader, 4);
    uint64_t expected_len = command == NMDB_SWAP ? reader_big(reader, 4) : 0;
    uint64_t value_len = command == NMDB_SWAP || command == NMDB_SET ? reader_big(reader, 4) : 0;
    request->key = reader_bytes(reader, key_len);
    request->expected = reader_bytes(reader, expected_len);
    request->value = reader_bytes(reader, value_len);
    request->amount = command == NMDB_INCREMENT ? reader_big(reader, 8) : 0;
    return !reader->is_short;
}

enum nmdb_error nmdb_decode(struct nmdb_request *request, struct slice message, bool is_datagram)
{
    struct reader reader = {.rest = message};
    reader_bytes(&reader, is_datagram ? 0 : 4);
    uint64_t first = reader_big(&reader, 4);
    *request = (struct nmdb_request){.is_datagram = is_datagram,
                                     .id = (uint32_t)first & ((1U << ID_BITS) - 1),
                                     .command = (uint16_t)reader_big(&reader, 2)};
    uint64_t flags = reader_big(&reader, 2);
    request->is_cache_only = flags & FLAG_CACHE_ONLY;
    request->sync = flags & FLAG_SYNC;
    request->has_header = !reader.is_short;
    if (reader.is_short) {
        return NMDB_BROKEN;
    }
    if (first >> ID_BITS != VERSION) {
        return NMDB_WRONG_VERSION;
    }
    if (request->command < NMDB_GET || request->command > NMDB_NEXT_KEY) {
        return NMDB_UNKNOWN_COMMAND;
    }
    return decode_payload(request, &reader) ? NMDB_NO_ERROR : NMDB_BROKEN;
}

static void start_reply(struct buffer *out, const struct nmdb_request *request,
                        enum nmdb_reply code, size_t payload_size)
{
    if (!request->is_datagram) {
        buffer_append_big(out, REPLY_HEADER + payload_size, 4);
    }
    buffer_append_big(out, request->id, 4);
    buffer_append_big(out, code, 4);
}

void nmdb_encode_reply(struct buffer *out, const struct nmdb_request *request, enum nmdb_reply code)
{
    start_reply(out, request, code, 0);
}

void nmdb_encode_error(struct buffer *out, const struct nmdb_request *request,
                       enum nmdb_error error)
{
    if (request->has_header || !request->is_datagram) {
        start_reply(out, request, NMDB_ERROR, 4);
        buffer_append_big(out, error, 4);
    }
}

void nmdb_encode_value(struct buffer *out, const struct nmdb_request *request, enum nmdb_reply code,
                       struct slice value, size_t most)
{
    /* A datagram has the value's length in place of the message's. */
    size_t size = REPLY_HEADER + value.len + (request->is_datagram ? 0 : 4);
    if (size > (request->is_datagram ? MAX_DATAGRAM : most)) {
        nmdb_encode_error(out, request, NMDB_CANNOT_SEND);
        return;
    }
    start_reply(out, request, code, 4 + value.len);
    buffer_append_big(out, value.len, 4);
    buffer_append(out, value);
}

uint64_t nmdb_number(struct slice value)
{
    return (uint64_t)strtoll(value.data, NULL, 10);
}

/* A longer value keeps its length, and its bytes past the counter. */
bool nmdb_add(struct slice old, uint64_t amount, struct buffer *out)
{
    if (old.len == 0 || old.data[old.len - 1] != '\0') {
        return false;
    }
    out->len = 0;
    snprintf(buffer_extend(out, COUNTER_SIZE), COUNTER_SIZE, "%*" PRId64, COUNTER_SIZE - 1,
             (int64_t)(nmdb_number(old) + amount));
    buffer_append(out, slice_after(old, MIN(old.len, COUNTER_SIZE)));
    return true;
}
