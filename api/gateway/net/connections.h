/* All TCP connections: their queues of requests and replies, and the limits on them. */
#pragma once

#include "api/common/transport/admission.h"
#include "api/gateway/net/dispatcher.h"

struct connections {
    const struct settings *settings;
    struct dispatcher *dispatcher;
    struct admission *admission;
    /* The oldest first. */
    TAILQ_HEAD(, connection) all;
    /* Of those that are not being closed. */
    size_t count;
    size_t queued_bytes;
    int64_t next_warning_ms;
    bool is_stopping;
};

void connections_init(struct connections *connections, const struct settings *settings,
                      struct dispatcher *dispatcher, struct admission *admission);
void connections_accept(struct connections *connections, uv_stream_t *listener,
                        const struct service *service);
/*
 * Takes no more requests. Each connection closes once those that it has are answered and their
 * replies delivered. No event tells of that, so call it again from time to time.
 */
void connections_finish(struct connections *connections);
/* Closes them now. */
void connections_abort(struct connections *connections);
