/* Load jobs: gathers the caller's records into chunks, and keeps several in flight. */
#include "api/client/pipeline.h"

#define CHUNK_BYTES (2 * MIB)

struct yakjob_load {
    struct pipeline pipeline;
    uint64_t apid;
    struct chunk_builder records;
    uint64_t chunks;
    /* Once a chunk is lost, the load can only fail. */
    enum yakjob_result failure;
    bool committed;
};

enum yakjob_result yakjob_load_start(struct yakjob_client *client, uint32_t table,
                                     const struct yakjob_list *options, struct yakjob_load **load)
{
    struct message request = call_start_on_table(client, YAKJOB_START_LOAD, 0, table);
    call_add_options(&request, options, "token");
    uint64_t apid;
    enum yakjob_result result = call_finish_u64(client, &request, CALL_REPEATABLE, &apid);
    *load = NULL;
    if (result == YAKJOB_OK) {
        *load = memory_new(1, sizeof **load);
        pipeline_init(&(*load)->pipeline, client);
        (*load)->apid = apid;
        chunk_builder_init(&(*load)->records);
    }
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

static enum yakjob_result send_chunk(struct yakjob_load *load)
{
    struct chunk chunk = chunk_builder_view(&load->records);
    struct message *request =
        pipeline_add(&load->pipeline, YAKJOB_LOAD_CHUNK, load->apid, load->chunks++);
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        message_add(request, chunk.columns[i]);
    }
    chunk_builder_clear(&load->records);
    return await_until_left(load, PIPELINE_DEPTH - 1);
}

enum yakjob_result yakjob_load_add(struct yakjob_load *load, struct yakjob_bytes key,
                                   struct yakjob_bytes value)
{
    if (load->failure != YAKJOB_OK) {
        return load->failure;
    }
    if (key.len == 0 || key.len + value.len > 1024 * MIB) {
        error_set(&load->pipeline.client->settings.error, ERROR_GENERAL, "%s",
                  key.len == 0 ? "the key is empty" : "the record is over 1 GB");
        return YAKJOB_FAILED;
    }
    chunk_builder_add(&load->records, slice_of_bytes(key), slice_of_bytes(value));
    return chunk_builder_size(&load->records) < CHUNK_BYTES ? YAKJOB_OK : send_chunk(load);
}

enum yakjob_result yakjob_load_commit(struct yakjob_load *load, uint64_t *apid)
{
    *apid = load->apid;
    if (load->failure != YAKJOB_OK || send_chunk(load) != YAKJOB_OK) {
        return load->failure;
    }
    pipeline_add(&load->pipeline, YAKJOB_COMMIT_LOAD, load->apid, load->chunks);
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
    chunk_builder_fini(&load->records);
    free(load);
}
