/* The bytes of a file or pipe, decompressed if they are compressed, a piece at a time. */
#pragma once

#include <stdio.h>

#include "api/base/error.h"
#include "api/formats/codec.h"

struct input {
    FILE *file;
    enum codec_kind kind;
    struct codec *codec;
    struct buffer raw;
    struct slice unused;
    /* Bytes of the file itself, for a progress bar. */
    uint64_t consumed;
    bool ended;
};

/* Borrows the file. */
void input_init(struct input *input, FILE *file);
void input_fini(struct input *input);
/* Appends until `out` has at least `wanted` bytes, or sets input->ended. */
bool input_fill(struct input *input, struct buffer *out, size_t wanted, struct error *error);
