/* The bytes of a file or pipe, decompressed if they are compressed, a piece at a time. */
#pragma once

#include <signal.h>
#include <stdio.h>

#include "api/cli/formats/codec.h"
#include "api/common/base/error.h"

struct input {
    FILE *file;
    /* Unless NULL, this is read instead. It gives a count, 0 at the end, or -1 and an error. */
    ssize_t (*pull)(void *source, char *data, size_t len, struct error *error);
    void *source;
    /* The file is read in pieces of exactly this size, however a pipe delivers it. */
    size_t piece_bytes;
    /* Unless NULL: reading fails soon after this is set. */
    const volatile sig_atomic_t *interrupt;
    /* Unless 0: the time, by clock_now_ms, from which input_fill does not wait for a pipe. */
    int64_t deadline_ms;
    enum codec_kind kind;
    struct codec *codec;
    struct buffer raw;
    /* `raw` is only the start of a piece, and none of it may be used yet. */
    bool is_gathering;
    bool file_ended;
    struct slice unused;
    /* Bytes of the file itself, for a progress bar. */
    uint64_t consumed;
    bool ended;
};

/* Borrows the file, which must have nothing in its stdio buffer. */
void input_init(struct input *input, FILE *file);
void input_fini(struct input *input);
/*
 * Appends until `out` has at least `wanted` bytes, or sets input->ended. At the deadline it does
 * neither, and the same call can be made again.
 */
bool input_fill(struct input *input, struct buffer *out, size_t wanted, struct error *error);
/*
 * A new descriptor of a file that has all of its bytes, or -1. Unless the input is a plain file,
 * that is a copy in $TMPDIR. `start` has the bytes that it has given so far, and is used up.
 */
int input_open_whole(struct input *input, struct buffer *start, struct error *error);
