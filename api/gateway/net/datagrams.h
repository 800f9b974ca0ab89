/* A UDP socket, whose senders share one queue of requests. Past its limit, datagrams are dropped.
 */
#pragma once

#include "api/gateway/net/dispatcher.h"

struct datagrams {
    struct client client;
    struct dispatcher *dispatcher;
    uv_udp_t socket;
    /* All senders share it, and it gets no `session_fini`. */
    void *session;
    /* Each datagram is its sender's address, a u32 length and its bytes. */
    struct buffer incoming;
    struct buffer requests;
    size_t answered;
    bool is_stopping;
};

/* Returns libuv's error, or 0. Either way it must be stopped. */
int datagrams_start(struct datagrams *datagrams, uv_loop_t *loop, const struct sockaddr *address,
                    struct dispatcher *dispatcher, const struct service *service);
/* Closes the socket once the present turn has ended. */
void datagrams_stop(struct datagrams *datagrams);
