#include "api/cli/formats/typed/arrow.h"

#define ALIGNMENT sizeof(uint64_t)

static void append_bytes(void *out, const void *bytes, size_t size)
{
    buffer_append(out, slice_of(bytes, size));
}

static void append_padded(struct buffer *out, struct slice bytes)
{
    size_t padding = roundup(bytes.len, ALIGNMENT) - bytes.len;
    buffer_append(out, bytes);
    memset(buffer_extend(out, padding), 0, padding);
}

static void append_message(void *out, const void *bytes, size_t size)
{
    buffer_append_u32(out, UINT32_MAX);
    buffer_append_u32(out, (uint32_t)roundup(size, ALIGNMENT));
    append_padded(out, slice_of(bytes, size));
}

static struct arrow_field *list_fields(const struct schema *columns)
{
    static const enum arrow_type types[COLUMN_TYPES] = {
        [COLUMN_TEXT] = ARROW_UTF8,           [COLUMN_I64] = ARROW_INT,
        [COLUMN_F64] = ARROW_FLOAT,           [COLUMN_TIME] = ARROW_TIMESTAMP,
        [COLUMN_BYTES] = ARROW_BINARY,        [COLUMN_BOOL] = ARROW_BOOL,
        [COLUMN_DECIMAL] = ARROW_DECIMAL,     [COLUMN_DATE] = ARROW_DATE,
        [COLUMN_LOCALTIME] = ARROW_TIMESTAMP, [COLUMN_DURATION] = ARROW_DURATION,
        [COLUMN_JSON] = ARROW_UTF8,
    };
    struct arrow_field *listed = memory_new(columns->count, sizeof *listed);
    for (size_t i = 0; i < columns->count; i++) {
        const struct column *column = &columns->columns[i];
        const char *zone = column->zone[0] != '\0' ? column->zone : "UTC";
        listed[i] = (struct arrow_field){
            .name = column->name.data,
            .type = types[column->type],
            .is_unsigned = column_is_unsigned(column),
            .is_json = column->type == COLUMN_JSON,
            .precision = column->precision,
            .scale = column->scale,
            .zone = column->type == COLUMN_TIME ? zone : NULL,
        };
    }
    return listed;
}

void arrow_encode_schema(const struct schema *columns, struct buffer *out)
{
    struct arrow_field *listed = list_fields(columns);
    arrow_metadata_schema(listed, columns->count, (struct arrow_sink){append_message, out});
    free(listed);
}

void arrow_encode(const struct row_batch *batch, struct buffer *out, struct arrow_block *block)
{
    size_t width = batch->columns->count;
    struct arrow_node *nodes = memory_new(width, sizeof *nodes);
    struct slice *parts = memory_new(ROW_ARRAY_FRAMES * width, sizeof *parts);
    size_t count = 0;
    for (size_t i = 0; i < width; i++) {
        const struct row_array *array = &batch->arrays[i];
        nodes[i] = (struct arrow_node){(int64_t)batch->rows, (int64_t)array_count_nulls(array)};
        parts[count++] = array->validity;
        if (array->offsets.len > 0) {
            parts[count++] = array->offsets;
        }
        parts[count++] = array->data;
    }
    struct arrow_span *spans = memory_new(count, sizeof *spans);
    *block = (struct arrow_block){0};
    for (size_t i = 0; i < count; i++) {
        spans[i] = (struct arrow_span){block->body_size, (int64_t)parts[i].len};
        block->body_size += (int64_t)roundup(parts[i].len, ALIGNMENT);
    }

    size_t start = out->len;
    arrow_metadata_batch(nodes, width, spans, count, block->body_size,
                         (struct arrow_sink){append_message, out});
    block->metadata_size = (int64_t)(out->len - start);
    for (size_t i = 0; i < count; i++) {
        append_padded(out, parts[i]);
    }
    free(spans);
    free(parts);
    free(nodes);
}

void arrow_encode_footer(const struct schema *columns, const struct arrow_block *blocks,
                         size_t count, struct buffer *out)
{
    struct arrow_field *listed = list_fields(columns);
    size_t start = out->len;
    arrow_metadata_footer(listed, columns->count, blocks, count,
                          (struct arrow_sink){append_bytes, out});
    buffer_append_u32(out, (uint32_t)(out->len - start));
    buffer_append_text(out, "ARROW1");
    free(listed);
}
