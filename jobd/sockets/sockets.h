/* The daemon's five sockets, bound as configured. */
#pragma once

#include "jobd/sockets/access.h"

/* Requests come in by the listeners before LISTENER_LOG. */
enum listener {
    LISTENER_MAIN,
    LISTENER_JOBS,
    LISTENER_PULL,
    LISTENER_SUB,
    LISTENER_LOG,
    LISTENERS
};

static inline bool listener_answers(enum listener listener)
{
    return listener == LISTENER_MAIN || listener == LISTENER_JOBS;
}

struct sockets {
    void *context;
    /* NULL on a server without keys. */
    struct access *access;
    /* NULL where there is no endpoint. */
    void *at[LISTENERS];
    int fd[LISTENERS];
    /* No endpoint of the socket can be reached from another machine. */
    bool local[LISTENERS];
    /* The SUB socket has an endpoint that cannot carry keys, and --insecure allows it. */
    bool takes_multicast;
};

/* Call sockets_fini whether or not it succeeds. */
bool sockets_init(struct sockets *sockets, const struct config *config, struct error *error);
/* Waits a moment for responses that are still on their way out. */
void sockets_fini(struct sockets *sockets);
