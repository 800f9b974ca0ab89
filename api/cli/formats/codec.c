#include "api/cli/formats/codec.h"

#define ZLIB_CONST
#include <bzlib.h>
#include <lzma.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "api/common/base/text.h"

#define STEP_BYTES (256 * KIB)
#define MAX_XZ_MEMORY (2048 * MIB)
enum {
    /* What `zstd --long=31` needs, which is the most that it writes. */
    ZSTD_WINDOW_BITS = 31,
    GZIP_WINDOW_BITS = 15 + 16,
    XZ_PRESET = 3
};

static const struct {
    const char *name;
    const char *ending;
    struct slice magic;
} kinds[CODECS] = {
    [CODEC_NONE] = {"none", "", {"", 0}},
    [CODEC_GZIP] = {"gzip", ".gz", {"\x1F\x8B", 2}},
    [CODEC_XZ] = {"xz",
                  ".xz",
                  {"\xFD"
                   "7zXZ\0",
                   6}},
    [CODEC_ZSTD] = {"zstd", ".zst", {"\x28\xB5\x2F\xFD", 4}},
    [CODEC_BZIP2] = {"bzip2", ".bz2", {"BZh", 3}},
};

struct codec {
    enum codec_kind kind;
    bool compresses;
    bool at_end;
    z_stream gzip;
    lzma_stream xz;
    bz_stream bzip2;
    ZSTD_CCtx *zstd_out;
    ZSTD_DCtx *zstd_in;
};

enum codec_kind codec_of_content(struct slice start)
{
    /* pzstd opens its files with a frame that decoders skip. */
    if (start.len >= 4 &&
        (load_u32(start.data) & ZSTD_MAGIC_SKIPPABLE_MASK) == ZSTD_MAGIC_SKIPPABLE_START) {
        return CODEC_ZSTD;
    }
    /* Text may start with "BZh" too. After the block size comes a block's mark, or the end's. */
    if (start.len >= 8 && slice_starts_with(start, kinds[CODEC_BZIP2].magic) &&
        (memcmp(start.data + 4, "1AY&", 4) == 0 || memcmp(start.data + 4, "\x17rE8", 4) == 0)) {
        return CODEC_BZIP2;
    }
    enum codec_kind kind = CODEC_ZSTD;
    while (!slice_starts_with(start, kinds[kind].magic)) {
        kind--;
    }
    return kind;
}

enum codec_kind codec_of_path(struct slice *path)
{
    enum codec_kind kind = CODEC_ZSTD;
    while (!text_has_ending(*path, kinds[kind].ending)) {
        kind--;
    }
    path->len -= strlen(kinds[kind].ending);
    return kind;
}

void codec_strip_ending(struct slice *path)
{
    const char *ending = kinds[CODEC_BZIP2].ending;
    if (codec_of_path(path) == CODEC_NONE && text_has_ending(*path, ending)) {
        path->len -= strlen(ending);
    }
}

enum codec_kind codec_of_name(const char *name)
{
    enum codec_kind kind = CODEC_NONE;
    while (kind < CODECS && strcmp(name, kinds[kind].name) != 0) {
        kind++;
    }
    return kind == CODEC_BZIP2 ? CODECS : kind;
}

const char *codec_name(enum codec_kind kind)
{
    return kinds[kind].name;
}

static bool start(struct codec *codec)
{
    switch (codec->kind) {
    case CODEC_GZIP:
        return (codec->compresses ? deflateInit2(&codec->gzip, Z_DEFAULT_COMPRESSION, Z_DEFLATED,
                                                 GZIP_WINDOW_BITS, 8, Z_DEFAULT_STRATEGY)
                                  : inflateInit2(&codec->gzip, GZIP_WINDOW_BITS)) == Z_OK;
    case CODEC_XZ:
        return (codec->compresses
                    ? lzma_easy_encoder(&codec->xz, XZ_PRESET, LZMA_CHECK_CRC64)
                    : lzma_stream_decoder(&codec->xz, MAX_XZ_MEMORY, LZMA_CONCATENATED)) == LZMA_OK;
    case CODEC_ZSTD:
        if (!codec->compresses) {
            return (codec->zstd_in = ZSTD_createDCtx()) != NULL &&
                   !ZSTD_isError(ZSTD_DCtx_setParameter(codec->zstd_in, ZSTD_d_windowLogMax,
                                                        ZSTD_WINDOW_BITS));
        }
        return (codec->zstd_out = ZSTD_createCCtx()) != NULL &&
               !ZSTD_isError(ZSTD_CCtx_setParameter(codec->zstd_out, ZSTD_c_checksumFlag, 1));
    case CODEC_BZIP2:
        return BZ2_bzDecompressInit(&codec->bzip2, 0, 0) == BZ_OK;
    default:
        return true;
    }
}

struct codec *codec_new(enum codec_kind kind, bool compresses)
{
    struct codec *codec = memory_new(1, sizeof *codec);
    codec->kind = kind;
    codec->compresses = compresses;
    if (!start(codec)) {
        memory_exhausted();
    }
    return codec;
}

void codec_free(struct codec *codec)
{
    if (codec == NULL) {
        return;
    }
    if (codec->kind == CODEC_GZIP) {
        (codec->compresses ? deflateEnd : inflateEnd)(&codec->gzip);
    }
    BZ2_bzDecompressEnd(&codec->bzip2);
    lzma_end(&codec->xz);
    ZSTD_freeCCtx(codec->zstd_out);
    ZSTD_freeDCtx(codec->zstd_in);
    free(codec);
}

/* The run_ functions move `in` and `out` on by what they took and made. */

static enum codec_step run_gzip(struct codec *codec, ZSTD_inBuffer *in, ZSTD_outBuffer *out,
                                bool last)
{
    z_stream *stream = &codec->gzip;
    if (codec->at_end) {
        /* Files may be joined end to end. */
        inflateReset(stream);
    }
    stream->next_in = in->src;
    stream->avail_in = (uInt)in->size;
    stream->next_out = out->dst;
    stream->avail_out = (uInt)out->size;
    int code = codec->compresses ? deflate(stream, last ? Z_FINISH : Z_NO_FLUSH)
                                 : inflate(stream, Z_NO_FLUSH);
    in->pos = in->size - stream->avail_in;
    out->pos = out->size - stream->avail_out;
    if (code == Z_STREAM_END) {
        return CODEC_AT_END;
    }
    return code == Z_OK || code == Z_BUF_ERROR ? CODEC_GOING : CODEC_DAMAGED;
}

static enum codec_step run_xz(struct codec *codec, ZSTD_inBuffer *in, ZSTD_outBuffer *out,
                              bool last)
{
    lzma_stream *stream = &codec->xz;
    stream->next_in = in->src;
    stream->avail_in = in->size;
    stream->next_out = out->dst;
    stream->avail_out = out->size;
    lzma_ret code = lzma_code(stream, last ? LZMA_FINISH : LZMA_RUN);
    in->pos = in->size - stream->avail_in;
    out->pos = out->size - stream->avail_out;
    if (code == LZMA_STREAM_END) {
        return CODEC_AT_END;
    }
    if (!codec->compresses && (code == LZMA_MEMLIMIT_ERROR || code == LZMA_MEM_ERROR)) {
        return CODEC_TOO_LARGE;
    }
    return code == LZMA_OK || code == LZMA_BUF_ERROR ? CODEC_GOING : CODEC_DAMAGED;
}

static enum codec_step run_zstd(struct codec *codec, ZSTD_inBuffer *in, ZSTD_outBuffer *out,
                                bool last)
{
    size_t left = codec->compresses ? ZSTD_compressStream2(codec->zstd_out, out, in,
                                                           last ? ZSTD_e_end : ZSTD_e_continue)
                                    : ZSTD_decompressStream(codec->zstd_in, out, in);
    if (ZSTD_isError(left)) {
        ZSTD_ErrorCode code = ZSTD_getErrorCode(left);
        bool is_too_large = code == ZSTD_error_frameParameter_windowTooLarge ||
                            code == ZSTD_error_memory_allocation;
        return is_too_large && !codec->compresses ? CODEC_TOO_LARGE : CODEC_DAMAGED;
    }
    return left == 0 && (last || !codec->compresses) ? CODEC_AT_END : CODEC_GOING;
}

static enum codec_step run_bzip2(struct codec *codec, ZSTD_inBuffer *in, ZSTD_outBuffer *out,
                                 bool last)
{
    bz_stream *stream = &codec->bzip2;
    if (codec->at_end) {
        BZ2_bzDecompressEnd(stream);
        if (!start(codec)) {
            memory_exhausted();
        }
    }
    stream->next_in = (char *)in->src;
    stream->avail_in = (unsigned)in->size;
    stream->next_out = out->dst;
    stream->avail_out = (unsigned)out->size;
    int code = BZ2_bzDecompress(stream);
    in->pos = in->size - stream->avail_in;
    out->pos = out->size - stream->avail_out;
    if (code == BZ_STREAM_END) {
        return CODEC_AT_END;
    }
    return code == BZ_OK ? CODEC_GOING : CODEC_DAMAGED;
}

enum codec_step codec_run(struct codec *codec, struct slice *in, bool last, struct buffer *out)
{
    if (codec->kind == CODEC_NONE) {
        buffer_append(out, *in);
        in->len = 0;
        return CODEC_AT_END;
    }
    /* Tapes and block devices pad a file with zeros. */
    while (codec->at_end && !codec->compresses && in->len > 0 && in->data[0] == '\0') {
        *in = slice_after(*in, 1);
    }
    if (codec->at_end && in->len == 0) {
        return CODEC_AT_END;
    }
    ZSTD_inBuffer source = {in->data, MIN(in->len, 1024 * MIB), 0};
    ZSTD_outBuffer target = {buffer_extend(out, STEP_BYTES), STEP_BYTES, 0};
    static enum codec_step (*const runners[])(struct codec *, ZSTD_inBuffer *, ZSTD_outBuffer *,
                                              bool) = {[CODEC_GZIP] = run_gzip,
                                                       [CODEC_XZ] = run_xz,
                                                       [CODEC_ZSTD] = run_zstd,
                                                       [CODEC_BZIP2] = run_bzip2};
    enum codec_step step = runners[codec->kind](codec, &source, &target, last);
    out->len -= STEP_BYTES - target.pos;
    *in = slice_after(*in, source.pos);
    codec->at_end = step == CODEC_AT_END;
    bool is_stuck = step == CODEC_GOING && last && source.pos == 0 && target.pos == 0;
    return is_stuck ? CODEC_DAMAGED : step;
}
