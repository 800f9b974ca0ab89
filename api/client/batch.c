#include "api/client/batch.h"

#include "api/client/call.h"

_Static_assert(sizeof(struct yakjob_array) == sizeof(struct row_array), "both are three frames");

void received_batch_fini(struct received_batch *received)
{
    free(received->frames);
    buffer_fini(&received->columns);
}

bool received_batch_read(struct received_batch *received, const struct message *message,
                         size_t first, struct yakjob_batch *batch, struct error *error)
{
    size_t count = message->count - MIN(first, message->count);
    received->frames = memory_resize(received->frames, (count + 1) * sizeof *received->frames);
    for (size_t i = 0; i < count; i++) {
        received->frames[i] = message_frame(message, first + i);
    }
    const struct slice *frames = received->frames;
    struct schema columns = {0};
    /* A stream that selects no column only counts. Nobody else may send such a batch. */
    bool is_count = count == ROW_BATCH_HEAD_FRAMES && slice_is(frames[0], "rows") &&
                    frames[1].len == sizeof(uint32_t);
    struct row_batch parsed = {.rows = is_count ? load_u32(frames[1].data) : 0};
    bool ok = is_count || row_batch_parse(&parsed, &columns, &frames, &count, error);
    if (ok) {
        buffer_set(&received->columns, received->frames[0]);
        *batch = (struct yakjob_batch){buffer_text(&received->columns), parsed.rows, columns.count,
                                       (const struct yakjob_array *)parsed.arrays};
    }
    schema_fini(&columns);
    return ok;
}

void batch_add_to(struct message *message, const struct yakjob_batch *batch)
{
    message_add(message, slice_of_text(batch->columns));
    call_add_u32(message, (uint32_t)batch->rows);
    for (size_t i = 0; i < batch->count; i++) {
        message_add(message, slice_of_bytes(batch->arrays[i].validity));
        message_add(message, slice_of_bytes(batch->arrays[i].offsets));
        message_add(message, slice_of_bytes(batch->arrays[i].data));
    }
}

const struct yakjob_array *yakjob_batch_find(const struct yakjob_batch *batch, const char *name,
                                             const char *type)
{
    struct schema columns = {0};
    struct error ignored;
    const struct yakjob_array *found = NULL;
    if (batch->count > 0 && schema_parse(&columns, slice_of_text(batch->columns), &ignored) &&
        columns.count == batch->count) {
        const struct column *column = schema_find(&columns, slice_of_text(name));
        if (column != NULL && strcmp(column_show_type(column).text, type) == 0) {
            found = &batch->arrays[column - columns.columns];
            /* The caller would take its cells for 8 bytes each. */
            bool is_long =
                row_array_is_long(slice_of_bytes(found->data), column->type, batch->rows);
            found = is_long ? NULL : found;
        }
    }
    schema_fini(&columns);
    return found;
}

enum yakjob_result yakjob_write_batches(struct yakjob_client *client, uint32_t table,
                                        const struct yakjob_batch *batches, size_t count,
                                        unsigned flags)
{
    if (count == 0) {
        return YAKJOB_OK;
    }
    struct message request = call_start_on_table(client, YAKJOB_WRITE_ROWS, flags, table);
    for (size_t i = 0; i < count; i++) {
        batch_add_to(&request, &batches[i]);
    }
    return call_finish(client, &request, CALL_ONCE, 0);
}

enum yakjob_result batch_finish_read(struct yakjob_client *client, struct message *request,
                                     struct yakjob_batch *rows)
{
    *rows = (struct yakjob_batch){0};
    enum yakjob_result result = call_finish(client, request, CALL_REPEATABLE, 1);
    bool is_garbled = result == YAKJOB_OK && !received_batch_read(&client->batch, &client->response,
                                                                  2, rows, &client->settings.error);
    return is_garbled ? YAKJOB_FAILED : result;
}

enum yakjob_result yakjob_read_batch(struct yakjob_client *client, uint32_t table,
                                     const struct yakjob_batch *keys, const uint8_t **found,
                                     struct yakjob_batch *rows)
{
    size_t count = keys->rows;
    struct message request = call_start_on_table(client, YAKJOB_READ_ROWS, 0, table);
    batch_add_to(&request, keys);
    enum yakjob_result result = batch_finish_read(client, &request, rows);
    if (result != YAKJOB_OK) {
        return result;
    }
    struct slice flags = message_frame(&client->response, 1);
    *found = (const uint8_t *)flags.data;
    return flags.len == count ? YAKJOB_OK : link_garbled(&client->link);
}
