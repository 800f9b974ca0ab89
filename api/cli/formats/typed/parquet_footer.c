/* The metadata that ends a Parquet file. The numbers of the fields are those of parquet.thrift. */
#include "api/cli/formats/typed/parquet.h"
#include "api/cli/formats/typed/thrift.h"

enum {
    TYPE_INT64 = 2,
    TYPE_DOUBLE = 5,
    TYPE_BYTE_ARRAY = 6,
    OPTIONAL = 1,
};

/* Older readers know the converted type, and newer ones the logical type. Nanoseconds have only
 * that. */
enum {
    CONVERTED_UTF8 = 0,
    CONVERTED_TIMESTAMP_MILLIS = 9,
    CONVERTED_TIMESTAMP_MICROS = 10,
    CONVERTED_UINT_64 = 14,
    LOGICAL_STRING = 1,
    LOGICAL_TIMESTAMP = 8,
    LOGICAL_INTEGER = 10,
    UNIT_MILLIS = 1,
    UNIT_MICROS = 2,
    UNIT_NANOS = 3,
};

static int32_t physical_type(enum field_type type)
{
    if (!field_is_number(type)) {
        return TYPE_BYTE_ARRAY;
    }
    return type == FIELD_F64 ? TYPE_DOUBLE : TYPE_INT64;
}

static void add_logical_type(struct thrift *logical, enum field_type type)
{
    if (type == FIELD_TEXT) {
        thrift_empty_struct(logical, LOGICAL_STRING);
    } else if (type == FIELD_U64) {
        struct thrift integer = thrift_struct(logical, LOGICAL_INTEGER);
        thrift_byte(&integer, 1, 64);
        thrift_bool(&integer, 2, false);
        thrift_close(&integer);
    } else {
        static const int units[] = {
            [FIELD_TIME] = UNIT_MILLIS, [FIELD_MICROS] = UNIT_MICROS, [FIELD_NANOS] = UNIT_NANOS};
        struct thrift utc = thrift_struct(logical, LOGICAL_TIMESTAMP);
        thrift_bool(&utc, 1, true);
        struct thrift unit = thrift_struct(&utc, 2);
        thrift_empty_struct(&unit, units[type]);
        thrift_close(&unit);
        thrift_close(&utc);
    }
}

static void add_field(const struct field *field, struct buffer *out)
{
    static const int32_t converted[] = {[FIELD_TEXT] = CONVERTED_UTF8,
                                        [FIELD_U64] = CONVERTED_UINT_64,
                                        [FIELD_TIME] = CONVERTED_TIMESTAMP_MILLIS,
                                        [FIELD_MICROS] = CONVERTED_TIMESTAMP_MICROS};
    struct thrift element = thrift_open(out);
    thrift_i32(&element, 1, physical_type(field->type));
    thrift_i32(&element, 3, OPTIONAL);
    thrift_text(&element, 4, field->name);
    if (field->type != FIELD_BYTES && field->type != FIELD_I64 && field->type != FIELD_F64) {
        if (field->type != FIELD_NANOS) {
            thrift_i32(&element, 6, converted[field->type]);
        }
        struct thrift logical = thrift_struct(&element, 10);
        add_logical_type(&logical, field->type);
        thrift_close(&logical);
    }
    thrift_close(&element);
}

static void add_schema(struct thrift *file, const struct field *fields, size_t width)
{
    thrift_list(file, 2, THRIFT_STRUCT, 1 + width);
    struct thrift root = thrift_open(file->out);
    thrift_text(&root, 4, "schema");
    thrift_i32(&root, 5, (int32_t)width);
    thrift_close(&root);
    for (size_t i = 0; i < width; i++) {
        add_field(&fields[i], file->out);
    }
}

static void add_chunk(const struct field *field, enum parquet_codec codec,
                      const struct parquet_chunk *chunk, struct buffer *out)
{
    struct thrift column = thrift_open(out);
    /* A required offset that readers no longer use. */
    thrift_i64(&column, 2, 0);
    struct thrift meta = thrift_struct(&column, 3);
    thrift_i32(&meta, 1, physical_type(field->type));
    bool has_dictionary = chunk->dictionary_size > 0;
    thrift_list(&meta, 2, THRIFT_I32, has_dictionary ? 3 : 2);
    thrift_put_integer(out, PARQUET_PLAIN);
    thrift_put_integer(out, PARQUET_RLE);
    if (has_dictionary) {
        thrift_put_integer(out, PARQUET_RLE_DICTIONARY);
    }
    thrift_list(&meta, 3, THRIFT_BINARY, 1);
    thrift_put_text(out, field->name);
    thrift_i32(&meta, 4, (int32_t)codec);
    thrift_i64(&meta, 5, (int64_t)chunk->rows);
    thrift_i64(&meta, 6, (int64_t)chunk->uncompressed_size);
    thrift_i64(&meta, 7, (int64_t)chunk->size);
    thrift_i64(&meta, 9, (int64_t)(chunk->offset + chunk->dictionary_size));
    if (has_dictionary) {
        thrift_i64(&meta, 11, (int64_t)chunk->offset);
    }
    struct thrift statistics = thrift_struct(&meta, 12);
    thrift_i64(&statistics, 3, (int64_t)chunk->nulls);
    thrift_close(&statistics);
    thrift_close(&meta);
    thrift_close(&column);
}

static void add_row_group(const struct field *fields, size_t width, enum parquet_codec codec,
                          const struct parquet_chunk *chunks, struct buffer *out)
{
    struct thrift group = thrift_open(out);
    thrift_list(&group, 1, THRIFT_STRUCT, width);
    uint64_t size = 0;
    for (size_t i = 0; i < width; i++) {
        add_chunk(&fields[i], codec, &chunks[i], out);
        size += chunks[i].uncompressed_size;
    }
    thrift_i64(&group, 2, (int64_t)size);
    thrift_i64(&group, 3, (int64_t)chunks[0].rows);
    thrift_close(&group);
}

void parquet_encode_footer(const struct field *fields, size_t width, enum parquet_codec codec,
                           const struct parquet_chunk *chunks, size_t row_groups,
                           struct buffer *out)
{
    uint64_t rows = 0;
    for (size_t i = 0; i < row_groups; i++) {
        rows += chunks[i * width].rows;
    }
    size_t start = out->len;
    struct thrift file = thrift_open(out);
    thrift_i32(&file, 1, 1);
    add_schema(&file, fields, width);
    thrift_i64(&file, 3, (int64_t)rows);
    thrift_list(&file, 4, THRIFT_STRUCT, row_groups);
    for (size_t i = 0; i < row_groups; i++) {
        add_row_group(fields, width, codec, chunks + i * width, out);
    }
    thrift_text(&file, 6, "yakjob version " YAKJOB_VERSION);
    thrift_close(&file);
    buffer_append_u32(out, (uint32_t)(out->len - start));
    buffer_append_text(out, PARQUET_MAGIC);
}
