/* The daemon's five sockets, bound as configured. */
#pragma once

#include "jobd/config.h"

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
    /* NULL where there is no endpoint. */
    void *at[DOORS];
    int fd[DOORS];
    /* No endpoint of the socket can be reached from another machine. */
    bool local[DOORS];
};

/* Call sockets_fini whether or not it succeeds. */
bool sockets_init(struct sockets *sockets, const struct config *config, struct error *error);
/* Waits a moment for responses that are still on their way out. */
void sockets_fini(struct sockets *sockets);

/* zmq_setsockopt for an int. */
bool socket_set(void *socket, int option, int value);
