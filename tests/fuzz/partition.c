/* The first byte picks the link. */
#include "api/gateway/partition/codec.h"
#include "tests/fuzz/fuzz.h"

static void answer(enum partition_link link, struct slice message)
{
    struct partition_request request;
    struct buffer out = {0};
    if (partition_decode(&request, link, message)) {
        touch(request.prefix);
        size_t start = partition_start_reply(&out, &request, PARTITION_OK);
        partition_add_element(&out, &request, request.key, request.value);
        partition_add_footer(&out, &request, request.key);
        partition_end_reply(&out, &request, start, 1);
    } else {
        partition_encode_error(&out, &request, PARTITION_TOO_SHORT);
    }
    struct partition_request echo;
    require(partition_measure(link, buffer_slice(&out)) == out.len);
    require(partition_decode(&echo, link, buffer_slice(&out)) && echo.client == request.client);
    buffer_fini(&out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2) {
        return 0;
    }
    enum partition_link link = data[0] & 1 ? PARTITION_FROM_PRIMARY : PARTITION_FROM_CLIENT;
    struct slice input = slice_of(data + 1, size - 1);
    size_t len = partition_measure(link, input);
    if (len > 0 && len <= input.len) {
        struct slice message = exact_copy(slice_of(input.data, len));
        answer(link, message);
        frames_free(&message, 1);
    }
    return 0;
}
