/* Numbered requests of one job, several in flight, all sent again if the connection is lost. */
#pragma once

#include "api/client/call.h"

enum {
    PIPELINE_DEPTH = 3
};

struct pipeline {
    struct yakjob_client *client;
    struct link link;
    /* The oldest first. The first `sent` of them are on their way. */
    struct message requests[PIPELINE_DEPTH];
    size_t count;
    size_t sent;
    struct message response;
};

void pipeline_init(struct pipeline *pipeline, struct yakjob_client *client);
void pipeline_fini(struct pipeline *pipeline);

/* Starts a request with its APID and number. There must be room. It is sent by the next call. */
struct message *pipeline_add(struct pipeline *pipeline, uint8_t type, uint64_t apid,
                             uint64_t number);
enum yakjob_result pipeline_send(struct pipeline *pipeline);
/* Leaves the response to the oldest request in pipeline->response. */
enum yakjob_result pipeline_take(struct pipeline *pipeline);
