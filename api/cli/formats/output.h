/*
 * A file, compressed or not, that gets its name only once it is whole. What is already open, or is
 * no regular file, is written to as it is.
 */
#pragma once

#include <stdio.h>

#include "api/cli/formats/codec.h"
#include "api/common/base/error.h"

struct output {
    FILE *file;
    /* The final path and the draft's; NULL for what is written to as it is. */
    char *path;
    char *draft;
    bool is_unnamed;
    /* Under whatever name. */
    bool is_standard_output;
    const char *name;
    /* NULL without compression. */
    struct codec *codec;
    struct buffer packed;
    /* The bytes given to the file, and those that the disk has been told to start on. */
    uint64_t written;
    uint64_t written_back;
};

/* "-" is standard output. Borrows the path. Call output_fini whether or not it succeeds. */
bool output_init(struct output *output, const char *path, enum codec_kind kind,
                 struct error *error);
bool output_write(struct output *output, struct slice bytes, struct error *error);
/* Only an uncompressed file that gets its name at the end can have its first bytes replaced. */
bool output_can_rewrite(const struct output *output);
bool output_rewrite_start(struct output *output, struct slice bytes, struct error *error);
bool output_finish(struct output *output, struct error *error);
/* Removes a file that was not finished, and leaves a compressed stream without its end. */
void output_fini(struct output *output);
