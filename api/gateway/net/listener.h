/* A protocol's listening socket, and its UDP socket if it has one. */
#pragma once

#include "api/gateway/net/connections.h"
#include "api/gateway/net/datagrams.h"

struct listener {
    struct service service;
    struct sockaddr_storage address;
    struct connections *connections;
    uv_tcp_t socket;
    struct datagrams datagrams;
    bool has_socket;
    bool has_datagrams;
};

/* Takes ADDRESS:PORT. One beyond loopback needs `is_insecure`. */
bool listener_init(struct listener *listener, const struct protocol *protocol, const char *address,
                   bool is_insecure, struct error *error);
bool listener_start(struct listener *listener, uv_loop_t *loop, struct connections *connections,
                    struct error *error);
/* Also after a failed start, or none. */
void listener_stop(struct listener *listener);
