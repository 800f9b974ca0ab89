/* All TCP connections: their queues of requests and replies, and the limits on them. */
#pragma once

#include "api/gateway/net/dispatcher.h"

struct connections {
    const struct settings *settings;
    struct dispatcher *dispatcher;
    /* The oldest first. */
    TAILQ_HEAD(, connection) all;
    /* Of those that are not being closed. */
    size_t count;
    size_t queued_bytes;
    int64_t next_warning_ms;
};

void connections_init(struct connections *connections, const struct settings *settings,
                      struct dispatcher *dispatcher);
void connections_accept(struct connections *connections, uv_stream_t *listener,
                        const struct service *service);
/* Reads no more. Each connection closes once its requests are answered and their replies sent. */
void connections_finish(struct connections *connections);
/* Closes them now. */
void connections_abort(struct connections *connections);
