/* The pages of a Parquet row group. The numbers of the fields are those of parquet.thrift. */
#include <inttypes.h>
#include <snappy-c.h>

#include "api/formats/codec.h"
#include "api/formats/typed/parquet.h"
#include "api/formats/typed/thrift.h"

/* A page stays in the processor's cache from its encoding to its compression. */
#define PAGE_BYTES (256 * KIB)
enum {
    DATA_PAGE = 0,
    ENCODING_PLAIN = 0,
    ENCODING_RLE = 3,
    MS_PER_SECOND = 1000
};

struct page {
    const struct array *array;
    /* The first is a multiple of 8, so the page's part of the bitmap is whole bytes. */
    size_t first;
    size_t end;
    struct buffer plain;
    struct buffer packed;
};

static size_t end_of_page(const struct array *array, size_t first, size_t rows)
{
    if (field_is_number(array->type)) {
        return MIN(first + PAGE_BYTES / sizeof(uint64_t), rows);
    }
    size_t end = first;
    do {
        end = MIN(end + 8, rows);
    } while (end < rows &&
             array_offset(array, end) - array_offset(array, first) + 4 * (end - first) <
                 PAGE_BYTES);
    return end;
}

/* One run of ones, or else Arrow's bitmap, which is Parquet's bit packing too. */
static void add_definition_levels(struct page *page)
{
    struct buffer *out = &page->plain;
    size_t rows = page->end - page->first;
    buffer_append_u32(out, 0);
    if (page->array->null_count == 0) {
        thrift_put_varint(out, rows << 1);
        buffer_append_byte(out, 1);
    } else {
        thrift_put_varint(out, howmany(rows, 8) << 1 | 1);
        buffer_append(out,
                      slice_of(page->array->validity.data + page->first / 8, howmany(rows, 8)));
    }
    memcpy(out->data, &(uint32_t){(uint32_t)out->len - 4}, 4);
}

static void add_texts(struct page *page)
{
    const struct array *array = page->array;
    for (size_t row = page->first; row < page->end; row++) {
        if (array_has(array, row)) {
            uint32_t start = array_offset(array, row);
            uint32_t len = array_offset(array, row + 1) - start;
            buffer_append_u32(&page->plain, len);
            buffer_append(&page->plain,
                          slice_after(slice_of(array->data.data, start + len), start));
        }
    }
}

/* Parquet has no time in seconds. */
static bool add_numbers(struct page *page, struct error *error)
{
    const struct array *array = page->array;
    for (size_t row = page->first; row < page->end; row++) {
        int64_t stored = (int64_t)load_u64(array->data.data + sizeof stored * row);
        int64_t number = stored;
        if (array->type == FIELD_TIME && __builtin_mul_overflow(stored, MS_PER_SECOND, &number)) {
            return fail(error,
                        "a time of %" PRId64 " seconds since 1970 is too far off for Parquet",
                        stored);
        }
        if (array_has(array, row)) {
            buffer_append(&page->plain, slice_of(&number, sizeof number));
        }
    }
    return true;
}

static bool compress_page(struct page *page, enum parquet_codec kind)
{
    struct slice rest = buffer_slice(&page->plain);
    page->packed.len = 0;
    if (kind == PARQUET_SNAPPY) {
        char *room = buffer_extend(&page->packed, snappy_max_compressed_length(rest.len));
        return snappy_compress(rest.data, rest.len, room, &page->packed.len) == SNAPPY_OK;
    }
    struct codec *codec = codec_new(kind == PARQUET_GZIP ? CODEC_GZIP : CODEC_ZSTD, true);
    enum codec_step step;
    while ((step = codec_run(codec, &rest, true, &page->packed)) == CODEC_GOING) {
    }
    codec_free(codec);
    return step == CODEC_AT_END;
}

static void add_header(const struct page *page, struct slice body, struct buffer *out)
{
    struct thrift header = thrift_open(out);
    thrift_i32(&header, 1, DATA_PAGE);
    thrift_i32(&header, 2, (int32_t)page->plain.len);
    thrift_i32(&header, 3, (int32_t)body.len);
    struct thrift data = thrift_struct(&header, 5);
    thrift_i32(&data, 1, (int32_t)(page->end - page->first));
    thrift_i32(&data, 2, ENCODING_PLAIN);
    /* Those of the definition and the repetition levels. */
    thrift_i32(&data, 3, ENCODING_RLE);
    thrift_i32(&data, 4, ENCODING_RLE);
    thrift_close(&data);
    thrift_close(&header);
}

static bool add_page(struct page *page, enum parquet_codec codec, struct buffer *out,
                     struct parquet_chunk *chunk, struct error *error)
{
    page->plain.len = 0;
    add_definition_levels(page);
    if (!field_is_number(page->array->type)) {
        add_texts(page);
    } else if (!add_numbers(page, error)) {
        return false;
    }
    if (codec != PARQUET_UNCOMPRESSED && !compress_page(page, codec)) {
        return fail(error, "cannot compress the output");
    }
    struct slice body = buffer_slice(codec != PARQUET_UNCOMPRESSED ? &page->packed : &page->plain);
    size_t start = out->len;
    add_header(page, body, out);
    chunk->uncompressed_size += out->len - start + page->plain.len;
    buffer_append(out, body);
    chunk->size += out->len - start;
    return true;
}

bool parquet_encode(const struct batch *batch, enum parquet_codec codec, struct buffer *out,
                    struct parquet_chunk *chunks, struct error *error)
{
    struct page page = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < batch->width; i++) {
        page.array = &batch->arrays[i];
        chunks[i] = (struct parquet_chunk){
            .offset = out->len, .rows = batch->rows, .nulls = page.array->null_count};
        for (page.first = 0; ok && page.first < batch->rows; page.first = page.end) {
            page.end = end_of_page(page.array, page.first, batch->rows);
            ok = add_page(&page, codec, out, &chunks[i], error);
        }
    }
    buffer_fini(&page.plain);
    buffer_fini(&page.packed);
    return ok;
}
