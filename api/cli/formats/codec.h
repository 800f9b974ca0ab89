/* gzip, xz, zstd and bzip2 behind one streaming interface. Each verifies its format's checksum. */
#pragma once

#include "api/common/base/buffer.h"

enum codec_kind {
    CODEC_NONE,
    CODEC_GZIP,
    CODEC_XZ,
    CODEC_ZSTD,
    /* Only read, so codec_of_path and codec_of_name do not know it. */
    CODEC_BZIP2,
    CODECS
};

/* By the first 8 bytes of a file. */
enum codec_kind codec_of_content(struct slice start);
/* By the ending of a file name. `path` loses that ending. */
enum codec_kind codec_of_path(struct slice *path);
/* Takes off the ending of any compression that is read. */
void codec_strip_ending(struct slice *path);
/* CODECS if the name is none of theirs. */
enum codec_kind codec_of_name(const char *name);
const char *codec_name(enum codec_kind kind);

enum codec_step {
    CODEC_GOING,
    CODEC_AT_END,
    CODEC_DAMAGED,
    /* To decompress it would take over 2 GB of memory, or more than there is. */
    CODEC_TOO_LARGE,
};

struct codec;

struct codec *codec_new(enum codec_kind kind, bool compresses);
/* NULL is allowed. */
void codec_free(struct codec *codec);

/*
 * Takes what it can off `in`, and appends a bounded amount to `out`. `last` says that nothing
 * follows `in`. CODEC_AT_END means that all so far makes whole streams, and is all in `out`.
 */
enum codec_step codec_run(struct codec *codec, struct slice *in, bool last, struct buffer *out);
