/* The first byte says whether the rest is a datagram. */
#include "api/gateway/nmdb/codec.h"
#include "tests/fuzz/fuzz.h"

static void answer(struct slice message, bool is_datagram)
{
    struct nmdb_request request;
    enum nmdb_error error = nmdb_decode(&request, message, is_datagram);
    struct buffer out = {0};
    if (error != NMDB_NO_ERROR) {
        nmdb_encode_error(&out, &request, error);
    } else {
        touch(request.key);
        touch(request.expected);
        nmdb_encode_value(&out, &request, NMDB_OK, request.value, 100);
    }
    require(is_datagram || nmdb_measure(buffer_slice(&out)) == out.len);

    struct slice old = exact_copy(message);
    if (nmdb_add(old, request.amount, &out)) {
        require(out.len == MAX(old.len, 24) && out.data[out.len - 1] == '\0');
        require(nmdb_number(buffer_slice(&out)) == nmdb_number(old) + request.amount);
    }
    frames_free(&old, 1);
    buffer_fini(&out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2) {
        return 0;
    }
    bool is_datagram = data[0] & 1;
    struct slice input = slice_of(data + 1, size - 1);
    size_t len = is_datagram ? input.len : nmdb_measure(input);
    if (len > 0 && len <= input.len) {
        struct slice message = exact_copy(slice_of(input.data, len));
        answer(message, is_datagram);
        frames_free(&message, 1);
    }
    return 0;
}
