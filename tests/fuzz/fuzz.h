/* What the libFuzzer targets share. */
#pragma once

#include <stdlib.h>

#include "api/common/base/buffer.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static inline void require(bool holds)
{
    if (!holds) {
        abort();
    }
}

/* Reads every byte, so that AddressSanitizer sees a slice that points astray. */
static inline void touch(struct slice bytes)
{
    for (size_t i = 0; i < bytes.len; i++) {
        (void)*(const volatile char *)(bytes.data + i);
    }
}

/* A copy with no spare byte after it, unlike a buffer's. */
static inline struct slice exact_copy(struct slice bytes)
{
    char *copy = malloc(bytes.len);
    require(copy != NULL);
    return slice_of(memcpy(copy, bytes.data, bytes.len), bytes.len);
}

enum {
    MAX_FRAMES = 64
};

/* Each frame of the input is a length byte and that many bytes. */
static inline size_t frames_split(struct slice input, struct slice frames[MAX_FRAMES])
{
    size_t count = 0;
    while (input.len > 0 && count < MAX_FRAMES) {
        size_t len = MIN((uint8_t)input.data[0], input.len - 1);
        frames[count++] = exact_copy(slice_of(input.data + 1, len));
        input = slice_after(input, 1 + len);
    }
    return count;
}

static inline void frames_free(struct slice *frames, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free((void *)frames[i].data);
    }
}
