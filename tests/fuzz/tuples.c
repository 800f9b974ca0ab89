/* The frames are a table's columns as text, a key and a value. */
#include "api/common/records/decoder.h"
#include "api/common/records/encoder.h"
#include "tests/fuzz/fuzz.h"

/* Requires that each cell is a value of its column. */
static void print_cells(struct decoder *decoder, struct buffer *out)
{
    for (size_t i = 0; i < decoder->schema->count; i++) {
        const struct column *column = &decoder->schema->columns[i];
        const struct cell *cell = &decoder->cells[i];
        require(cell->type == column->type && cell_is_valid(cell, column, &decoder->room));
        buffer_append_byte(out, cell->is_null);
        cell_write(cell, out);
    }
}

/* A row that can be written gives the same key, and reads back the same. */
static void read_and_write(const struct schema *schema, struct slice key, struct slice value)
{
    struct decoder decoder;
    decoder_init(&decoder, schema);
    struct encoder encoder = {0};
    struct buffer before = {0};
    struct buffer after = {0};
    struct error error;
    if (decoder_read(&decoder, key, value, &error)) {
        print_cells(&decoder, &before);
        if (encoder_write(&encoder, schema, decoder.cells, &error)) {
            require(decoder_read(&decoder, buffer_slice(&encoder.key), buffer_slice(&encoder.value),
                                 &error));
            print_cells(&decoder, &after);
            require(slice_equal(buffer_slice(&before), buffer_slice(&after)));
            require(key.len == 0 || slice_equal(key, buffer_slice(&encoder.key)));
        }
    }
    buffer_fini(&before);
    buffer_fini(&after);
    encoder_fini(&encoder);
    decoder_fini(&decoder);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice frames[MAX_FRAMES];
    size_t count = frames_split(slice_of(data, size), frames);
    struct schema schema = {0};
    struct error error;
    if (count >= 3 && schema_parse(&schema, frames[0], &error) && schema_holds_tuples(&schema)) {
        read_and_write(&schema, frames[1], frames[2]);
    }
    schema_fini(&schema);
    frames_free(frames, count);
    return 0;
}
