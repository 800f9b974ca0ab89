/* The daemon's five sockets, bound as configured. */
#pragma once

#include "jobd/sockets/access.h"

/* Requests come in by the doors before DOOR_LOG. */
enum door {
    DOOR_MAIN,
    DOOR_JOBS,
    DOOR_PULL,
    DOOR_SUB,
    DOOR_LOG,
    DOORS
};

static inline bool door_answers(enum door door)
{
    return door == DOOR_MAIN || door == DOOR_JOBS;
}

struct sockets {
    void *context;
    /* NULL on a server without keys. */
    struct access *access;
    /* NULL where there is no endpoint. */
    void *at[DOORS];
    int fd[DOORS];
    /* No endpoint of the socket can be reached from another machine. */
    bool local[DOORS];
    /* The SUB socket has an endpoint that cannot carry keys, and --insecure allows it. */
    bool takes_multicast;
};

/* Call sockets_fini whether or not it succeeds. */
bool sockets_init(struct sockets *sockets, const struct config *config, struct error *error);
/* Waits a moment for responses that are still on their way out. */
void sockets_fini(struct sockets *sockets);
