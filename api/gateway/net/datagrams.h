/*
 * A UDP socket. Its senders are spread over queues by their address, and each queue takes its own
 * turns, so a flood delays few others. Past a queue's limit, datagrams are dropped.
 */
#pragma once

#include "api/common/transport/admission.h"
#include "api/gateway/net/dispatcher.h"

enum {
    DATAGRAM_QUEUES = 16
};

struct datagram_queue {
    struct client client;
    struct datagrams *datagrams;
    /* Its senders share it, and it gets no `session_fini`. */
    void *session;
    /* Each datagram is its sender's address, a u32 length and its bytes. */
    struct buffer incoming;
    struct buffer requests;
    size_t answered;
};

struct datagrams {
    struct dispatcher *dispatcher;
    struct admission *admission;
    const struct sockaddr *address;
    uv_udp_t socket;
    struct datagram_queue queues[DATAGRAM_QUEUES];
    /* How many of them have not stopped yet. */
    size_t open_queues;
    bool is_stopping;
};

/* Returns libuv's error, or 0. Either way it must be stopped. It borrows the address. */
int datagrams_start(struct datagrams *datagrams, uv_loop_t *loop, const struct sockaddr *address,
                    struct dispatcher *dispatcher, struct admission *admission,
                    const struct service *service);
/* Closes the socket once the present turns have ended. */
void datagrams_stop(struct datagrams *datagrams);
