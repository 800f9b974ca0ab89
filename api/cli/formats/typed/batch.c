#include "api/cli/formats/typed/batch.h"

#include "api/common/base/text.h"

void array_reset(struct array *array, enum field_type type)
{
    array->type = type;
    array->null_count = 0;
    array->validity.len = 0;
    array->offsets.len = 0;
    array->data.len = 0;
    /* So that even an empty cell points somewhere. */
    buffer_extend(&array->data, 0);
    if (!field_is_number(type)) {
        buffer_append_u32(&array->offsets, 0);
    }
}

void array_fini(struct array *array)
{
    buffer_fini(&array->validity);
    buffer_fini(&array->offsets);
    buffer_fini(&array->data);
}

void batch_reset(struct batch *batch, const struct field *fields, size_t width)
{
    if (batch->arrays == NULL) {
        batch->arrays = memory_new(width, sizeof *batch->arrays);
    }
    batch->width = width;
    batch->rows = 0;
    for (size_t i = 0; i < width; i++) {
        array_reset(&batch->arrays[i], fields[i].type);
    }
}

void batch_fini(struct batch *batch)
{
    for (size_t i = 0; i < batch->width; i++) {
        array_fini(&batch->arrays[i]);
    }
    free(batch->arrays);
}

/* The bitmap grows only as far as its last null, so that other cells need not touch it. */
static void extend_validity(struct array *array, size_t rows)
{
    size_t missing = howmany(rows, 8) - array->validity.len;
    memset(buffer_extend(&array->validity, missing), 0xFF, missing);
}

void array_add_null(struct array *array, size_t row)
{
    extend_validity(array, row + 1);
    ((uint8_t *)array->validity.data)[row / 8] &= (uint8_t)~(1U << row % 8);
    array->null_count++;
    if (field_is_number(array->type)) {
        array_add_number(array, 0);
    } else {
        array_add_text(array, slice_of(NULL, 0));
    }
}

/* If the cells are UTF-8 end to end, each one is unless it starts in the middle of a character. */
static bool is_utf8(const struct array *array, size_t rows)
{
    if (!text_is_utf8(buffer_slice(&array->data))) {
        return false;
    }
    bool is_split = false;
    for (size_t row = 0; row < rows; row++) {
        size_t start = array_offset(array, row);
        is_split |= start < array->data.len && (array->data.data[start] & 0xC0) == 0x80;
    }
    return !is_split;
}

void batch_seal(struct batch *batch)
{
    for (struct array *array = batch->arrays; array < batch->arrays + batch->width; array++) {
        extend_validity(array, batch->rows);
        if (array->type == FIELD_TEXT && !is_utf8(array, batch->rows)) {
            array->type = FIELD_BYTES;
        }
    }
}
