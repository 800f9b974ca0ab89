#include "storage/sst/envelope.h"

#include <bzlib.h>
#include <lz4.h>
#include <pthread.h>
#include <snappy-c.h>
#include <zlib.h>
#include <zstd.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "api/common/base/ration.h"
#include "storage/sst/block.h"

/* The last byte is mixed in afterwards, since RocksDB has it apart from the rest as it writes. */
static uint32_t checksum_of(struct slice bytes)
{
    uint8_t last = (uint8_t)bytes.data[bytes.len - 1];
    return (uint32_t)XXH3_64bits(bytes.data, bytes.len - 1) ^ last * 0x6B9083D9U;
}

bool sst_envelope_is_intact(struct slice stored)
{
    size_t len = stored.len - sizeof(uint32_t);
    return checksum_of(slice_of(stored.data, len)) == load_u32(stored.data + len);
}

static bool inflate_raw(struct slice packed, char *out, size_t size)
{
    z_stream stream = {.next_in = (Bytef *)packed.data,
                       .avail_in = (uInt)packed.len,
                       .next_out = (Bytef *)out,
                       .avail_out = (uInt)size};
    if (inflateInit2(&stream, -MAX_WBITS) != Z_OK) {
        return false;
    }
    bool ok = inflate(&stream, Z_FINISH) == Z_STREAM_END && stream.avail_out == 0;
    inflateEnd(&stream);
    return ok;
}

static pthread_key_t zstd_key;

static void free_zstd_context(void *context)
{
    ZSTD_freeDCtx(context);
}

static void make_zstd_key(void)
{
    if (pthread_key_create(&zstd_key, free_zstd_context) != 0) {
        memory_exhausted();
    }
}

/* A context is larger than a block, and slow to make, so each thread keeps one. */
static bool decompress_zstd(struct slice packed, char *out, size_t size)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_zstd_key);
    ZSTD_DCtx *context = pthread_getspecific(zstd_key);
    if (context == NULL) {
        context = ZSTD_createDCtx();
        pthread_setspecific(zstd_key, context);
    }
    return context != NULL &&
           ZSTD_decompressDCtx(context, out, size, packed.data, packed.len) == size;
}

static bool decompress(uint8_t kind, struct slice packed, char *out, size_t size)
{
    size_t snappy_size = size;
    unsigned bzip2_size = (unsigned)size;
    switch (kind) {
    case SST_UNCOMPRESSED:
        memcpy(out, packed.data, size);
        return true;
    case SST_SNAPPY:
        return snappy_uncompress(packed.data, packed.len, out, &snappy_size) == SNAPPY_OK;
    case SST_ZLIB:
        return inflate_raw(packed, out, size);
    case SST_BZIP2:
        return BZ2_bzBuffToBuffDecompress(out, &bzip2_size, (char *)packed.data,
                                          (unsigned)packed.len, 0, 0) == BZ_OK &&
               bzip2_size == size;
    case SST_LZ4:
    case SST_LZ4HC:
        return LZ4_decompress_safe(packed.data, out, (int)packed.len, (int)size) == (int)size;
    case SST_ZSTD:
        return decompress_zstd(packed, out, size);
    default:
        return false;
    }
}

bool sst_envelope_open(struct slice stored, size_t max_size, struct buffer *out)
{
    struct slice packed = slice_of(stored.data, stored.len - SST_TRAILER_SIZE);
    uint8_t kind = (uint8_t)stored.data[packed.len];
    /* Compressed bytes start with their full size. For Snappy, that is a part of its own format. */
    uint64_t size = packed.len;
    struct slice after_size = packed;
    if ((kind != SST_UNCOMPRESSED && !sst_take_varint(&after_size, &size)) || size > max_size) {
        return false;
    }
    ration_cover_value(size);
    out->len = 0;
    char *content = buffer_extend(out, size + SST_BLOCK_PADDING);
    memset(content + size, 0, SST_BLOCK_PADDING);
    out->len = size;
    return decompress(kind, kind == SST_SNAPPY ? packed : after_size, content, size);
}

/* As in RocksDB, it must save an eighth. */
static bool append_compressed(struct buffer *out, struct slice content)
{
    size_t start = out->len;
    sst_append_varint(out, content.len);
    int room = LZ4_compressBound((int)content.len);
    /*
     * On a block this small, LZ4_compress_default looks for shorter matches than a stream does.
     * They save 3% of the size, and make every scan's decompression a quarter slower.
     */
    LZ4_stream_t stream;
    int size =
        LZ4_compress_fast_continue(LZ4_initStream(&stream, sizeof stream), content.data,
                                   buffer_extend(out, (size_t)room), (int)content.len, room, 1);
    out->len -= (size_t)(room - size);
    bool saves = size > 0 && out->len - start < content.len - content.len / 8;
    out->len = saves ? out->len : start;
    return saves;
}

void sst_envelope_append(struct buffer *out, struct slice content, bool compresses)
{
    size_t start = out->len;
    bool is_compressed =
        compresses && content.len <= LZ4_MAX_INPUT_SIZE && append_compressed(out, content);
    if (!is_compressed) {
        buffer_append(out, content);
    }
    buffer_append_byte(out, is_compressed ? SST_LZ4 : SST_UNCOMPRESSED);
    buffer_append_u32(out, checksum_of(slice_after(buffer_slice(out), start)));
}
