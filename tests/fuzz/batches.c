#include "api/common/records/recoder.h"
#include "tests/fuzz/fuzz.h"

static void require_same(const struct cell *a, const struct cell *b)
{
    struct buffer x = {0};
    struct buffer y = {0};
    cell_write(a, &x);
    cell_write(b, &y);
    require(a->is_null == b->is_null && slice_equal(buffer_slice(&x), buffer_slice(&y)));
    buffer_fini(&x);
    buffer_fini(&y);
}

/* Every record that a row becomes can be read, and declared rows give back the same cells. */
static void store(const struct row_batch *batch, struct schema *table)
{
    struct recoder recoder;
    recoder_init(&recoder, batch->columns, table);
    recoder.widened = table;
    struct decoder decoder;
    decoder_init(&decoder, table);
    struct error error;
    bool is_paired = recoder_pair_names(&recoder, &error);
    for (size_t row = 0; is_paired && row < batch->rows; row++) {
        if (!recoder_take_row(&recoder, batch, row, &error) || table->layout == SCHEMA_PLAIN) {
            continue;
        }
        require(decoder_read(&decoder, buffer_slice(&recoder.encoder.key),
                             buffer_slice(&recoder.encoder.value), &error));
        for (size_t i = 0; table->layout == SCHEMA_ROWS && i < table->count; i++) {
            if (table->columns[i].role == COLUMN_LAST) {
                require_same(&recoder.cells[i], &decoder.cells[i]);
            }
        }
    }
    decoder_fini(&decoder);
    recoder_fini(&recoder);
}

/* The input is a batch, and then the columns of a table. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice frames[MAX_FRAMES];
    size_t count = frames_split(slice_of(data, size), frames);
    const struct slice *rest = frames;
    size_t left = count;
    struct schema columns = {0};
    struct schema table = {0};
    struct row_batch batch;
    struct error error;
    if (row_batch_parse(&batch, &columns, &rest, &left, &error) && left > 0 &&
        schema_parse(&table, rest[0], &error) && table.count > 0) {
        store(&batch, &table);
    }
    schema_fini(&table);
    schema_fini(&columns);
    frames_free(frames, count);
    return 0;
}
