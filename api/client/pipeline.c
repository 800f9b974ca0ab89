#include "api/client/pipeline.h"

void pipeline_init(struct pipeline *pipeline, struct yakjob_client *client)
{
    *pipeline = (struct pipeline){.client = client, .link.settings = &client->settings};
}

void pipeline_fini(struct pipeline *pipeline)
{
    for (size_t i = 0; i < pipeline->count; i++) {
        message_fini(&pipeline->requests[i]);
    }
    message_fini(&pipeline->response);
    link_close(&pipeline->link);
}

struct message *pipeline_add(struct pipeline *pipeline, uint8_t type, uint64_t apid,
                             uint64_t number)
{
    struct message *request = &pipeline->requests[pipeline->count++];
    link_start_request(&pipeline->link, request, type, slice_of(NULL, 0));
    message_add_u64(request, apid);
    message_add_u64(request, number);
    return request;
}

enum yakjob_result pipeline_send(struct pipeline *pipeline)
{
    enum yakjob_result result = YAKJOB_OK;
    if (pipeline->link.socket == NULL) {
        pipeline->sent = 0;
        result = link_connect(&pipeline->link);
    }
    while (result == YAKJOB_OK && pipeline->sent < pipeline->count) {
        result = link_send(&pipeline->link, &pipeline->requests[pipeline->sent++]);
    }
    return result;
}

enum yakjob_result pipeline_take(struct pipeline *pipeline)
{
    enum yakjob_result result = YAKJOB_UNCERTAIN;
    for (int attempt = 0; attempt < CALL_ATTEMPTS && result == YAKJOB_UNCERTAIN; attempt++) {
        result = pipeline_send(pipeline);
        if (result == YAKJOB_OK) {
            result = link_await(&pipeline->link, &pipeline->requests[0],
                                pipeline->client->timeout_ms, &pipeline->response);
        }
    }
    if (result == YAKJOB_OK) {
        message_fini(&pipeline->requests[0]);
        pipeline->count--;
        pipeline->sent--;
        memmove(pipeline->requests, pipeline->requests + 1,
                pipeline->count * sizeof *pipeline->requests);
    }
    return result;
}
