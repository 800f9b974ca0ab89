/* Load jobs: gathers the caller's records into chunks, and keeps several in flight. */
#include <stdatomic.h>

#include "api/client/pipeline.h"

#define CHUNK_BYTES (2 * MIB)
/* A caller's chunk is sent whole from that size to this. Smaller ones would be more to merge. */
#define MOST_WHOLE_BYTES (8 * MIB)

/*
 * The memory of a chunk in flight. It is used again for later chunks, as fresh pages cost more than
 * the copy. libzmq lets go of a frame on its own thread, possibly after the load is closed.
 */
struct send_buffer {
    atomic_size_t holders;
    size_t capacity;
    char bytes[];
};

struct yakjob_load {
    struct pipeline pipeline;
    uint64_t apid;
    struct chunk_builder records;
    uint64_t chunks;
    /* Chunk N goes in buffer N % PIPELINE_DEPTH. Each is NULL, or held by the load. */
    struct send_buffer *buffers[PIPELINE_DEPTH];
    /* Once a chunk is lost, the load can only fail. */
    enum yakjob_result failure;
    bool committed;
};

struct yakjob_load *yakjob_load_attach(struct yakjob_client *client, uint64_t apid)
{
    struct yakjob_load *load = memory_new(1, sizeof *load);
    pipeline_init(&load->pipeline, client);
    load->apid = apid;
    chunk_builder_init(&load->records);
    return load;
}

enum yakjob_result yakjob_load_start(struct yakjob_client *client, uint32_t table,
                                     const struct yakjob_list *options, struct yakjob_load **load)
{
    struct message request = call_start_on_table(client, YAKJOB_START_LOAD, 0, table);
    call_add_options(&request, options, "token");
    uint64_t apid;
    enum yakjob_result result = call_finish_u64(client, &request, CALL_REPEATABLE, &apid);
    *load = result == YAKJOB_OK ? yakjob_load_attach(client, apid) : NULL;
    return result;
}

static enum yakjob_result await_until_left(struct yakjob_load *load, size_t left)
{
    struct pipeline *pipeline = &load->pipeline;
    enum yakjob_result result = pipeline_send(pipeline);
    while (result == YAKJOB_OK && pipeline->count > left) {
        result = pipeline_take(pipeline);
        if (result == YAKJOB_OK && link_status_of(&pipeline->response) != YAKJOB_STATUS_OK) {
            result = link_refusal(&pipeline->link, &pipeline->response);
        }
    }
    return load->failure = result;
}

static void release_buffer(void *bytes, void *owner)
{
    struct send_buffer *buffer = owner;
    if (buffer != NULL && atomic_fetch_sub(&buffer->holders, 1) == 1) {
        free(buffer);
    }
}

/* One that only the load holds. */
static struct send_buffer *take_buffer(struct yakjob_load *load, size_t size)
{
    struct send_buffer **place = &load->buffers[load->chunks % PIPELINE_DEPTH];
    struct send_buffer *buffer = *place;
    if (buffer != NULL && buffer->holders == 1 && size <= buffer->capacity &&
        buffer->capacity <= 2 * MOST_WHOLE_BYTES) {
        return buffer;
    }
    release_buffer(NULL, buffer);
    size_t capacity = size + MIN(size, CHUNK_BYTES) / 2;
    buffer = *place = memory_resize(NULL, sizeof *buffer + capacity);
    atomic_init(&buffer->holders, 1);
    buffer->capacity = capacity;
    return buffer;
}

static enum yakjob_result send_chunk(struct yakjob_load *load, const struct chunk *chunk)
{
    struct send_buffer *buffer = take_buffer(load, chunk_packed_size(chunk));
    struct message *request =
        pipeline_add(&load->pipeline, YAKJOB_LOAD_CHUNK, load->apid, load->chunks++);
    char *at = buffer->bytes;
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        struct slice column = chunk->columns[i];
        if (column.len > 0) {
            memcpy(at, column.data, column.len);
        }
        buffer->holders++;
        message_add_borrowed(request, slice_of(at, column.len), release_buffer, buffer);
        at += column.len;
    }
    return await_until_left(load, PIPELINE_DEPTH - 1);
}

static enum yakjob_result send_gathered(struct yakjob_load *load)
{
    struct chunk chunk = chunk_builder_view(&load->records);
    enum yakjob_result result = send_chunk(load, &chunk);
    chunk_builder_clear(&load->records);
    return result;
}

static enum yakjob_result gather(struct yakjob_load *load, struct slice key, struct slice value)
{
    chunk_builder_add(&load->records, key, value);
    return chunk_builder_size(&load->records) < CHUNK_BYTES ? YAKJOB_OK : send_gathered(load);
}

static bool check_record(struct slice key, struct slice value, struct error *error)
{
    if (key.len == 0) {
        return fail(error, "the key is empty");
    }
    return key.len + value.len <= 1024 * MIB || fail(error, "the record is over 1 GB");
}

enum yakjob_result yakjob_load_add(struct yakjob_load *load, struct yakjob_bytes key,
                                   struct yakjob_bytes value)
{
    if (load->failure != YAKJOB_OK) {
        return load->failure;
    }
    struct error *error = &load->pipeline.client->settings.error;
    if (!check_record(slice_of_bytes(key), slice_of_bytes(value), error)) {
        return YAKJOB_FAILED;
    }
    return gather(load, slice_of_bytes(key), slice_of_bytes(value));
}

static bool check_chunk(const struct yakjob_chunk *given, struct chunk *chunk, struct error *error)
{
    const struct slice columns[CHUNK_COLUMNS] = {
        [CHUNK_KEY_OFFSETS] = slice_of_bytes(given->key_offsets),
        [CHUNK_KEYS] = slice_of_bytes(given->keys),
        [CHUNK_VALUE_OFFSETS] = slice_of_bytes(given->value_offsets),
        [CHUNK_VALUES] = slice_of_bytes(given->values),
    };
    if (!chunk_parse(chunk, columns, error)) {
        return false;
    }
    if (chunk->count != given->count) {
        return fail(error, "the chunk's count is %zu, but its offsets are for %zu records",
                    given->count, (size_t)chunk->count);
    }
    for (size_t i = 0; i < chunk->count; i++) {
        if (!check_record(chunk_key(chunk, i), chunk_value(chunk, i), error)) {
            return false;
        }
    }
    return true;
}

enum yakjob_result yakjob_load_add_chunk(struct yakjob_load *load, const struct yakjob_chunk *chunk)
{
    if (load->failure != YAKJOB_OK || chunk->count == 0) {
        return load->failure;
    }
    struct chunk checked;
    if (!check_chunk(chunk, &checked, &load->pipeline.client->settings.error)) {
        return YAKJOB_FAILED;
    }
    size_t size = chunk_payload_size(&checked) + 8 * (size_t)checked.count;
    enum yakjob_result result = YAKJOB_OK;
    if (size < CHUNK_BYTES || size > MOST_WHOLE_BYTES) {
        for (size_t i = 0; result == YAKJOB_OK && i < checked.count; i++) {
            result = gather(load, chunk_key(&checked, i), chunk_value(&checked, i));
        }
        return result;
    }
    if (load->records.count > 0) {
        result = send_gathered(load);
    }
    return result == YAKJOB_OK ? send_chunk(load, &checked) : result;
}

enum yakjob_result yakjob_load_add_batch(struct yakjob_load *load, const struct yakjob_batch *batch)
{
    if (load->failure != YAKJOB_OK) {
        return load->failure;
    }
    batch_add_to(pipeline_add(&load->pipeline, YAKJOB_LOAD_CHUNK, load->apid, load->chunks++),
                 batch);
    return await_until_left(load, PIPELINE_DEPTH - 1);
}

enum yakjob_result yakjob_load_commit(struct yakjob_load *load, uint64_t *apid)
{
    return yakjob_load_commit_with(load, NULL, apid);
}

enum yakjob_result yakjob_load_commit_with(struct yakjob_load *load,
                                           const struct yakjob_list *options, uint64_t *apid)
{
    *apid = load->apid;
    if (load->failure != YAKJOB_OK || send_gathered(load) != YAKJOB_OK) {
        return load->failure;
    }
    struct message *request =
        pipeline_add(&load->pipeline, YAKJOB_COMMIT_LOAD, load->apid, load->chunks);
    call_add_list(request, options);
    load->committed = await_until_left(load, 0) == YAKJOB_OK;
    return load->failure;
}

void yakjob_load_close(struct yakjob_load *load)
{
    if (load == NULL) {
        return;
    }
    if (!load->committed) {
        call_abandon(load->pipeline.client, load->apid);
    }
    pipeline_fini(&load->pipeline);
    for (size_t i = 0; i < PIPELINE_DEPTH; i++) {
        release_buffer(NULL, load->buffers[i]);
    }
    chunk_builder_fini(&load->records);
    free(load);
}
