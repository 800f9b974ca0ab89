/* The metadata that ends a Parquet file. The numbers of the fields are those of parquet.thrift. */
#include <resolv.h>

#include "api/cli/formats/typed/arrow.h"
#include "api/cli/formats/typed/parquet.h"
#include "api/cli/formats/typed/thrift.h"

enum {
    TYPE_BOOLEAN = 0,
    TYPE_INT32 = 1,
    TYPE_INT64 = 2,
    TYPE_DOUBLE = 5,
    TYPE_BYTE_ARRAY = 6,
    TYPE_FIXED_BYTES = 7,
    OPTIONAL = 1,
};

/* Older readers know the converted type, and newer ones the logical type. */
enum {
    NO_CONVERTED = -1,
    CONVERTED_UTF8 = 0,
    CONVERTED_DECIMAL = 5,
    CONVERTED_DATE = 6,
    CONVERTED_TIMESTAMP_MILLIS = 9,
    CONVERTED_TIMESTAMP_MICROS = 10,
    CONVERTED_UINT_64 = 14,
    CONVERTED_JSON = 19,
    NO_LOGICAL = 0,
    LOGICAL_STRING = 1,
    LOGICAL_DECIMAL = 5,
    LOGICAL_DATE = 6,
    LOGICAL_TIMESTAMP = 8,
    LOGICAL_INTEGER = 10,
    LOGICAL_JSON = 12,
};

struct parquet_type {
    int32_t physical;
    int32_t converted;
    int logical;
};

static struct parquet_type type_of(const struct column *column)
{
    static const struct parquet_type types[COLUMN_TYPES] = {
        [COLUMN_TEXT] = {TYPE_BYTE_ARRAY, CONVERTED_UTF8, LOGICAL_STRING},
        [COLUMN_I64] = {TYPE_INT64, NO_CONVERTED, NO_LOGICAL},
        [COLUMN_F64] = {TYPE_DOUBLE, NO_CONVERTED, NO_LOGICAL},
        [COLUMN_TIME] = {TYPE_INT64, NO_CONVERTED, LOGICAL_TIMESTAMP},
        [COLUMN_BYTES] = {TYPE_BYTE_ARRAY, NO_CONVERTED, NO_LOGICAL},
        [COLUMN_BOOL] = {TYPE_BOOLEAN, NO_CONVERTED, NO_LOGICAL},
        [COLUMN_DECIMAL] = {TYPE_FIXED_BYTES, CONVERTED_DECIMAL, LOGICAL_DECIMAL},
        [COLUMN_DATE] = {TYPE_INT32, CONVERTED_DATE, LOGICAL_DATE},
        [COLUMN_LOCALTIME] = {TYPE_INT64, NO_CONVERTED, LOGICAL_TIMESTAMP},
        [COLUMN_DURATION] = {TYPE_INT64, NO_CONVERTED, NO_LOGICAL},
        [COLUMN_JSON] = {TYPE_BYTE_ARRAY, CONVERTED_JSON, LOGICAL_JSON},
    };
    if (column_is_unsigned(column)) {
        return (struct parquet_type){TYPE_INT64, CONVERTED_UINT_64, LOGICAL_INTEGER};
    }
    struct parquet_type type = types[column->type];
    /* The format asks for these on local times too. */
    if (type.logical == LOGICAL_TIMESTAMP && column->scale < 9) {
        type.converted =
            column->scale == 6 ? CONVERTED_TIMESTAMP_MICROS : CONVERTED_TIMESTAMP_MILLIS;
    }
    return type;
}

static void add_logical_type(struct thrift *element, const struct column *column, int kind)
{
    struct thrift logical = thrift_struct(element, 10);
    struct thrift own = thrift_struct(&logical, kind);
    if (kind == LOGICAL_INTEGER) {
        thrift_byte(&own, 1, 64);
        thrift_bool(&own, 2, false);
    } else if (kind == LOGICAL_DECIMAL) {
        thrift_i32(&own, 1, column->scale);
        thrift_i32(&own, 2, column->precision);
    } else if (kind == LOGICAL_TIMESTAMP) {
        thrift_bool(&own, 1, column->type == COLUMN_TIME);
        struct thrift unit = thrift_struct(&own, 2);
        /* Milliseconds are 1, microseconds 2 and nanoseconds 3. */
        thrift_empty_struct(&unit, MAX(column->scale / 3, 1));
        thrift_close(&unit);
    }
    thrift_close(&own);
    thrift_close(&logical);
}

static void add_field(const struct column *column, struct buffer *out)
{
    struct parquet_type type = type_of(column);
    struct thrift element = thrift_open(out);
    thrift_i32(&element, 1, type.physical);
    if (column->type == COLUMN_DECIMAL) {
        thrift_i32(&element, 2, (int32_t)row_array_width(column->type));
    }
    thrift_i32(&element, 3, OPTIONAL);
    thrift_text(&element, 4, column->name.data);
    if (type.converted != NO_CONVERTED) {
        thrift_i32(&element, 6, type.converted);
    }
    if (column->type == COLUMN_DECIMAL) {
        thrift_i32(&element, 7, column->scale);
        thrift_i32(&element, 8, column->precision);
    }
    if (type.logical != NO_LOGICAL) {
        add_logical_type(&element, column, type.logical);
    }
    thrift_close(&element);
}

static void add_schema(struct thrift *file, const struct schema *columns)
{
    thrift_list(file, 2, THRIFT_STRUCT, 1 + columns->count);
    struct thrift root = thrift_open(file->out);
    thrift_text(&root, 4, "schema");
    thrift_i32(&root, 5, (int32_t)columns->count);
    thrift_close(&root);
    for (size_t i = 0; i < columns->count; i++) {
        add_field(&columns->columns[i], file->out);
    }
}

/* Parquet has no zones and no durations. Arrow's readers take them from this. */
static void add_arrow_schema(struct thrift *file, const struct schema *columns)
{
    struct buffer bytes = {0};
    arrow_encode_schema(columns, &bytes);
    size_t room = 4 * howmany(bytes.len, 3) + 1;
    char *base64 = memory_new(room, 1);
    b64_ntop((const uint8_t *)bytes.data, bytes.len, base64, room);
    thrift_list(file, 5, THRIFT_STRUCT, 1);
    struct thrift pair = thrift_open(file->out);
    thrift_text(&pair, 1, "ARROW:schema");
    thrift_text(&pair, 2, base64);
    thrift_close(&pair);
    free(base64);
    buffer_fini(&bytes);
}

static void add_chunk(const struct column *field, enum parquet_codec codec,
                      const struct parquet_chunk *chunk, struct buffer *out)
{
    struct thrift column = thrift_open(out);
    /* A required offset that readers no longer use. */
    thrift_i64(&column, 2, 0);
    struct thrift meta = thrift_struct(&column, 3);
    thrift_i32(&meta, 1, type_of(field).physical);
    bool has_dictionary = chunk->dictionary_size > 0;
    thrift_list(&meta, 2, THRIFT_I32, has_dictionary ? 3 : 2);
    thrift_put_integer(out, PARQUET_PLAIN);
    thrift_put_integer(out, PARQUET_RLE);
    if (has_dictionary) {
        thrift_put_integer(out, PARQUET_RLE_DICTIONARY);
    }
    thrift_list(&meta, 3, THRIFT_BINARY, 1);
    thrift_put_text(out, field->name.data);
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

static void add_row_group(const struct schema *columns, enum parquet_codec codec,
                          const struct parquet_chunk *chunks, struct buffer *out)
{
    struct thrift group = thrift_open(out);
    thrift_list(&group, 1, THRIFT_STRUCT, columns->count);
    uint64_t size = 0;
    for (size_t i = 0; i < columns->count; i++) {
        add_chunk(&columns->columns[i], codec, &chunks[i], out);
        size += chunks[i].uncompressed_size;
    }
    thrift_i64(&group, 2, (int64_t)size);
    thrift_i64(&group, 3, (int64_t)chunks[0].rows);
    thrift_close(&group);
}

void parquet_encode_footer(const struct schema *columns, enum parquet_codec codec,
                           const struct parquet_chunk *chunks, size_t row_groups,
                           struct buffer *out)
{
    uint64_t rows = 0;
    for (size_t i = 0; i < row_groups; i++) {
        rows += chunks[i * columns->count].rows;
    }
    size_t start = out->len;
    struct thrift file = thrift_open(out);
    thrift_i32(&file, 1, 1);
    add_schema(&file, columns);
    thrift_i64(&file, 3, (int64_t)rows);
    thrift_list(&file, 4, THRIFT_STRUCT, row_groups);
    for (size_t i = 0; i < row_groups; i++) {
        add_row_group(columns, codec, chunks + i * columns->count, out);
    }
    add_arrow_schema(&file, columns);
    thrift_text(&file, 6, "yakjob version " YAKJOB_VERSION);
    thrift_close(&file);
    buffer_append_u32(out, (uint32_t)(out->len - start));
    buffer_append_text(out, PARQUET_MAGIC);
}
