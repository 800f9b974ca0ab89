/* The pages of a Parquet row group. The numbers of the fields are those of parquet.thrift. */
#include <inttypes.h>
#include <snappy-c.h>

#include "api/cli/formats/codec.h"
#include "api/cli/formats/typed/dictionary.h"
#include "api/cli/formats/typed/parquet.h"
#include "api/cli/formats/typed/thrift.h"

/* A page stays in the processor's cache from its encoding to its compression. */
#define PAGE_BYTES (256 * KIB)
enum {
    DATA_PAGE = 0,
    DICTIONARY_PAGE = 2,
    MS_PER_SECOND = 1000
};

enum page_kind {
    PAGE_OF_CELLS,
    PAGE_OF_ENTRIES,
    /* The cells as their numbers in the dictionary. */
    PAGE_OF_REFERENCES,
};

struct page {
    enum page_kind kind;
    const struct column *column;
    const struct row_array *array;
    /* What row_array_width gives for it. */
    size_t width;
    /* The first is a multiple of 8, so the page's part of the bitmap is whole bytes. */
    size_t first;
    size_t end;
    struct buffer plain;
    struct buffer packed;
};

struct page_writer {
    enum parquet_codec codec;
    struct buffer *out;
    struct parquet_chunk *chunk;
    struct dictionary dictionary;
    struct page page;
};

static size_t end_of_page(const struct page *page, size_t rows)
{
    const struct row_array *array = page->array;
    size_t first = page->first;
    if (page->kind == PAGE_OF_REFERENCES || !column_type_is_string(page->column->type)) {
        return MIN(first + PAGE_BYTES / sizeof(uint64_t), rows);
    }
    size_t end = first;
    do {
        end = MIN(end + 8, rows);
    } while (end < rows &&
             row_array_offset(array, end) - row_array_offset(array, first) + 4 * (end - first) <
                 PAGE_BYTES);
    return end;
}

/* One run of ones, or else Arrow's bitmap, which is Parquet's bit packing too. */
static void add_definition_levels(struct page *page)
{
    struct buffer *out = &page->plain;
    size_t rows = page->end - page->first;
    buffer_append_u32(out, 0);
    if (page->array->validity.len == 0) {
        thrift_put_varint(out, rows << 1);
        buffer_append_byte(out, 1);
    } else {
        thrift_put_varint(out, howmany(rows, 8) << 1 | 1);
        buffer_append(out,
                      slice_of(page->array->validity.data + page->first / 8, howmany(rows, 8)));
    }
    memcpy(out->data, &(uint32_t){(uint32_t)out->len - 4}, 4);
}

/* The bits of those that are not null, end to end. */
static void add_bools(struct page *page)
{
    size_t count = 0;
    for (size_t row = page->first; row < page->end; row++) {
        if (!row_array_has(page->array, row)) {
            continue;
        }
        if (count % 8 == 0) {
            buffer_append_byte(&page->plain, 0);
        }
        unsigned bit = row_array_bit(page->array->data, row);
        ((uint8_t *)page->plain.data)[page->plain.len - 1] |= (uint8_t)(bit << count++ % 8);
    }
}

/* Their width in bits, then one bit-packed run, which is padded to a multiple of 8 numbers. */
static void add_references(struct page *page, const struct dictionary *dictionary)
{
    struct buffer *out = &page->plain;
    unsigned width = 1;
    while ((size_t)1 << width < dictionary->count) {
        width++;
    }
    size_t count = 0;
    for (size_t row = page->first; row < page->end; row++) {
        count += row_array_has(page->array, row);
    }
    /* A run may not be empty, and some readers want one even in a page of nulls. */
    size_t eights = MAX(howmany(count, 8), 1);
    buffer_append_byte(out, (uint8_t)width);
    thrift_put_varint(out, eights << 1 | 1);

    size_t room = eights * width + sizeof(uint64_t);
    char *to = memset(buffer_extend(out, room), 0, room);
    out->len -= sizeof(uint64_t);
    uint64_t bits = 0;
    unsigned used = 0;
    for (size_t row = page->first; row < page->end; row++) {
        if (row_array_has(page->array, row)) {
            bits |= (uint64_t)dictionary->numbers[row] << used;
            used += width;
            memcpy(to, &bits, sizeof bits);
            to += used / 8;
            bits >>= used / 8 * 8;
            used %= 8;
        }
    }
}

static inline bool add_cell(struct page *page, struct slice cell, struct error *error)
{
    if (page->width == 0) {
        buffer_append_u32(&page->plain, (uint32_t)cell.len);
        buffer_append(&page->plain, cell);
    } else if (page->column->type == COLUMN_DECIMAL) {
        uint64_t big_endian[] = {__builtin_bswap64(load_u64(cell.data + sizeof(uint64_t))),
                                 __builtin_bswap64(load_u64(cell.data))};
        buffer_append(&page->plain, slice_of(big_endian, sizeof big_endian));
    } else if (parquet_needs_milliseconds(page->column)) {
        int64_t seconds = (int64_t)load_u64(cell.data);
        int64_t count;
        if (__builtin_mul_overflow(seconds, MS_PER_SECOND, &count)) {
            return fail(error,
                        "a time of %" PRId64 " seconds since 1970 is too far off for Parquet",
                        seconds);
        }
        buffer_append(&page->plain, slice_of(&count, sizeof count));
    } else {
        buffer_append(&page->plain, cell);
    }
    return true;
}

static bool add_cells(struct page *page, const struct dictionary *dictionary, struct error *error)
{
    bool ok = true;
    for (size_t at = page->first; ok && at < page->end; at++) {
        if (page->kind == PAGE_OF_ENTRIES) {
            ok = add_cell(page, dictionary->entries[at], error);
        } else if (row_array_has(page->array, at)) {
            ok = add_cell(page, row_array_cell(page->array, page->width, at), error);
        }
    }
    return ok;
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
    bool is_data = page->kind != PAGE_OF_ENTRIES;
    struct thrift header = thrift_open(out);
    thrift_i32(&header, 1, is_data ? DATA_PAGE : DICTIONARY_PAGE);
    thrift_i32(&header, 2, (int32_t)page->plain.len);
    thrift_i32(&header, 3, (int32_t)body.len);
    struct thrift own = thrift_struct(&header, is_data ? 5 : 7);
    thrift_i32(&own, 1, (int32_t)(page->end - page->first));
    thrift_i32(&own, 2, page->kind == PAGE_OF_REFERENCES ? PARQUET_RLE_DICTIONARY : PARQUET_PLAIN);
    if (is_data) {
        /* Those of the definition and the repetition levels. */
        thrift_i32(&own, 3, PARQUET_RLE);
        thrift_i32(&own, 4, PARQUET_RLE);
    }
    thrift_close(&own);
    thrift_close(&header);
}

static bool add_page(struct page_writer *writer, struct error *error)
{
    struct page *page = &writer->page;
    page->plain.len = 0;
    if (page->kind != PAGE_OF_ENTRIES) {
        add_definition_levels(page);
    }
    if (page->kind == PAGE_OF_REFERENCES) {
        add_references(page, &writer->dictionary);
    } else if (page->column->type == COLUMN_BOOL) {
        add_bools(page);
    } else if (!add_cells(page, &writer->dictionary, error)) {
        return false;
    }
    bool is_packed = writer->codec != PARQUET_UNCOMPRESSED;
    if (is_packed && !compress_page(page, writer->codec)) {
        return fail(error, "cannot compress the output");
    }
    struct slice body = buffer_slice(is_packed ? &page->packed : &page->plain);
    struct buffer *out = writer->out;
    size_t start = out->len;
    add_header(page, body, out);
    writer->chunk->uncompressed_size += out->len - start + page->plain.len;
    buffer_append(out, body);
    writer->chunk->size += out->len - start;
    return true;
}

static bool add_dictionary_page(struct page_writer *writer, struct error *error)
{
    struct page *page = &writer->page;
    page->kind = PAGE_OF_ENTRIES;
    page->first = 0;
    page->end = writer->dictionary.count;
    bool ok = add_page(writer, error);
    writer->chunk->dictionary_size = writer->chunk->size;
    return ok;
}

static bool add_column(struct page_writer *writer, const struct row_batch *batch, size_t index,
                       struct error *error)
{
    struct page *page = &writer->page;
    page->column = &batch->columns->columns[index];
    page->array = &batch->arrays[index];
    page->width = row_array_width(page->column->type);
    size_t rows = batch->rows;
    *writer->chunk = (struct parquet_chunk){
        .offset = writer->out->len, .rows = rows, .nulls = array_count_nulls(page->array)};
    bool has_dictionary = page->column->type != COLUMN_BOOL &&
                          dictionary_build(&writer->dictionary, page->array, page->width, rows);
    bool ok = !has_dictionary || add_dictionary_page(writer, error);
    page->kind = has_dictionary ? PAGE_OF_REFERENCES : PAGE_OF_CELLS;
    for (page->first = 0; ok && page->first < rows; page->first = page->end) {
        page->end = end_of_page(page, rows);
        ok = add_page(writer, error);
    }
    return ok;
}

bool parquet_encode(const struct row_batch *batch, enum parquet_codec codec, struct buffer *out,
                    struct parquet_chunk *chunks, struct error *error)
{
    struct page_writer writer = {.codec = codec, .out = out};
    bool ok = true;
    for (size_t i = 0; ok && i < batch->columns->count; i++) {
        writer.chunk = &chunks[i];
        ok = add_column(&writer, batch, i, error);
    }
    dictionary_fini(&writer.dictionary);
    buffer_fini(&writer.page.plain);
    buffer_fini(&writer.page.packed);
    return ok;
}
