#include "api/common/base/text.h"
#include "api/common/wire/request.h"
#include "tests/fuzz/fuzz.h"

static void walk(const struct request *request)
{
    const struct slice fields[] = {
        request->id,  request->start,    request->end,   request->key_filter, request->value_filter,
        request->key, request->expected, request->value, request->name,       request->code,
    };
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        touch(fields[i]);
    }
    for (size_t i = 0; i < request->item_count; i++) {
        touch(request->items[i]);
    }
    for (size_t i = 0; i < request->chunk.count; i++) {
        touch(chunk_key(&request->chunk, i));
        touch(chunk_value(&request->chunk, i));
    }
    struct request_group group;
    for (size_t at = 0;
         request->type == YAKJOB_WRITE_TABLES && request_next_group(request, &at, &group);) {
        require(group.items + group.item_count <= request->items + request->item_count);
        require(group.deletes || group.item_count % 2 == 0);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice frames[MAX_FRAMES];
    size_t count = frames_split(slice_of(data, size), frames);
    struct request request;
    struct error error = {0};
    if (count > 0 && request_decode(&request, frames, count, &error)) {
        walk(&request);
    } else if (count > 0) {
        require(error.message[0] != '\0' && strchr(error.message, '\n') == NULL);
        require(text_is_utf8(slice_of_text(error.message)));
    }
    frames_free(frames, count);
    return 0;
}
