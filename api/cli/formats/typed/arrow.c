#include "api/cli/formats/typed/arrow.h"

#define ALIGNMENT sizeof(uint64_t)
enum {
    MAX_PARTS = 3
};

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

static struct arrow_field *list_fields(const struct field *fields, size_t width)
{
    static const enum arrow_type types[] = {[FIELD_TEXT] = ARROW_UTF8,
                                            [FIELD_BYTES] = ARROW_BINARY,
                                            [FIELD_I64] = ARROW_INT64,
                                            [FIELD_U64] = ARROW_UINT64,
                                            [FIELD_F64] = ARROW_DOUBLE,
                                            [FIELD_TIME] = ARROW_TIMESTAMP,
                                            [FIELD_MICROS] = ARROW_TIMESTAMP_MICROS,
                                            [FIELD_NANOS] = ARROW_TIMESTAMP_NANOS};
    struct arrow_field *listed = memory_new(width, sizeof *listed);
    for (size_t i = 0; i < width; i++) {
        listed[i] = (struct arrow_field){fields[i].name, types[fields[i].type]};
    }
    return listed;
}

void arrow_encode_schema(const struct field *fields, size_t width, struct buffer *out)
{
    struct arrow_field *listed = list_fields(fields, width);
    arrow_metadata_schema(listed, width, (struct arrow_sink){append_message, out});
    free(listed);
}

/* An array without nulls needs no bitmap. */
static size_t list_parts(const struct batch *batch, struct slice *parts)
{
    size_t count = 0;
    for (const struct array *array = batch->arrays; array < batch->arrays + batch->width; array++) {
        parts[count++] = array->null_count > 0 ? buffer_slice(&array->validity) : slice_of(NULL, 0);
        if (!field_is_number(array->type)) {
            parts[count++] = buffer_slice(&array->offsets);
        }
        parts[count++] = buffer_slice(&array->data);
    }
    return count;
}

void arrow_encode(const struct batch *batch, struct buffer *out, struct arrow_block *block)
{
    struct arrow_node *nodes = memory_new(batch->width, sizeof *nodes);
    for (size_t i = 0; i < batch->width; i++) {
        nodes[i] = (struct arrow_node){(int64_t)batch->rows, (int64_t)batch->arrays[i].null_count};
    }
    struct slice *parts = memory_new(MAX_PARTS * batch->width, sizeof *parts);
    size_t count = list_parts(batch, parts);
    struct arrow_span *spans = memory_new(count, sizeof *spans);
    *block = (struct arrow_block){0};
    for (size_t i = 0; i < count; i++) {
        spans[i] = (struct arrow_span){block->body_size, (int64_t)parts[i].len};
        block->body_size += (int64_t)roundup(parts[i].len, ALIGNMENT);
    }

    size_t start = out->len;
    arrow_metadata_batch(nodes, batch->width, spans, count, block->body_size,
                         (struct arrow_sink){append_message, out});
    block->metadata_size = (int64_t)(out->len - start);
    for (size_t i = 0; i < count; i++) {
        append_padded(out, parts[i]);
    }
    free(spans);
    free(parts);
    free(nodes);
}

void arrow_encode_footer(const struct field *fields, size_t width, const struct arrow_block *blocks,
                         size_t count, struct buffer *out)
{
    struct arrow_field *listed = list_fields(fields, width);
    size_t start = out->len;
    arrow_metadata_footer(listed, width, blocks, count, (struct arrow_sink){append_bytes, out});
    buffer_append_u32(out, (uint32_t)(out->len - start));
    buffer_append_text(out, "ARROW1");
    free(listed);
}
