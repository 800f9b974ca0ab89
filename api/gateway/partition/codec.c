#include "api/gateway/partition/codec.h"

#include "api/common/base/reader.h"

enum {
    /* Above the count, in the number of elements. */
    FROM_END_FLAG = 1 << 16
};

/* Where the number of elements is; the code follows it. */
static size_t elements_offset(enum partition_link link)
{
    return link == PARTITION_FROM_PRIMARY ? 16 : 8;
}

size_t partition_measure(enum partition_link link, struct slice input)
{
    struct reader reader = {.rest = input};
    uint64_t size = reader_big(&reader, 8);
    if (reader.is_short) {
        return 0;
    }
    return size >= elements_offset(link) + 10 ? size : SIZE_MAX;
}

bool partition_is_scan(const struct partition_request *request)
{
    return request->code >= PARTITION_GET_KEYS && request->code <= PARTITION_GET_BACKWARD;
}

bool partition_has_values(const struct partition_request *request)
{
    return request->code != PARTITION_GET_KEYS && request->code != PARTITION_GET_KEYS_WITH_PREFIX;
}

bool partition_decode(struct partition_request *request, enum partition_link link,
                      struct slice message)
{
    bool is_primary = link == PARTITION_FROM_PRIMARY;
    struct reader reader = {.rest = message};
    reader_bytes(&reader, 8);
    *request =
        (struct partition_request){.link = link, .client = is_primary ? reader_big(&reader, 8) : 0};
    uint64_t elements = reader_big(&reader, 8);
    request->count = (uint16_t)elements;
    request->is_from_end = is_primary && (elements & FROM_END_FLAG);
    uint16_t code = request->code = (uint16_t)reader_big(&reader, 2);

    bool is_scan = partition_is_scan(request);
    if (code == PARTITION_GET || code == PARTITION_SET || code == PARTITION_REMOVE ||
        (is_scan && is_primary)) {
        request->key = reader_sized(&reader, 2);
    }
    if (is_scan || code == PARTITION_CREATE_CURSOR || code == PARTITION_DELETE_CURSOR) {
        request->cursor = reader_sized(&reader, 1);
    }
    if (code == PARTITION_SET) {
        request->value = reader_sized(&reader, 4);
    } else if (code == PARTITION_CREATE_CURSOR) {
        request->key = reader_sized(&reader, 2);
    } else if (code == PARTITION_GET_KEYS_WITH_PREFIX) {
        request->prefix = reader_sized(&reader, 2);
    }
    return !reader.is_short;
}

size_t partition_start_reply(struct buffer *out, const struct partition_request *request,
                             enum partition_code code)
{
    size_t start = out->len;
    buffer_append_big(out, 0, 8);
    if (request->link == PARTITION_FROM_PRIMARY) {
        buffer_append_big(out, request->client, 8);
    }
    buffer_append_big(out, 0, 8);
    buffer_append_big(out, code, 2);
    return start;
}

static void add_sized(struct buffer *out, struct slice bytes, size_t size)
{
    buffer_append_big(out, bytes.len, size);
    buffer_append(out, bytes);
}

void partition_add_element(struct buffer *out, const struct partition_request *request,
                           struct slice key, struct slice value)
{
    add_sized(out, key, 2);
    if (partition_has_values(request)) {
        add_sized(out, value, 4);
    }
}

void partition_add_footer(struct buffer *out, const struct partition_request *request,
                          struct slice next_key)
{
    add_sized(out, next_key.len > 0 ? next_key : slice_of_text(PARTITION_NO_KEY), 2);
    add_sized(out, request->cursor, 1);
}

void partition_end_reply(struct buffer *out, const struct partition_request *request, size_t start,
                         size_t elements)
{
    store_big(out->data + start, out->len - start, 8);
    store_big(out->data + start + elements_offset(request->link), elements, 8);
}

void partition_encode_status(struct buffer *out, const struct partition_request *request,
                             enum partition_code code)
{
    partition_end_reply(out, request, partition_start_reply(out, request, code), 0);
}

void partition_encode_error(struct buffer *out, const struct partition_request *request,
                            enum partition_error error)
{
    size_t start = partition_start_reply(out, request, PARTITION_ERROR);
    buffer_append_big(out, error, 2);
    partition_end_reply(out, request, start, 0);
}
