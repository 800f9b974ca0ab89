/* Gives each client that has messages a turn on one of libuv's threads, first come first served. */
#pragma once

#include <sys/queue.h>
#include <uv.h>

#include "api/gateway/protocol/protocol.h"

enum {
    DISPATCHER_THREADS = 64
};

/* A protocol that is listening. */
struct service {
    const struct protocol *protocol;
    void *state;
};

/* A connection, or a UDP socket. Its functions are called on the event loop. */
struct client {
    const struct service *service;
    /* Puts in the messages, which stay valid until `end`. It may put in none. */
    void (*begin)(struct client *client, struct turn *turn);
    /* May take `turn->out`. */
    void (*end)(struct client *client, struct turn *turn);
    /* From dispatcher_queue until `end`. */
    bool has_turn;
    STAILQ_ENTRY(client) next;
};

struct dispatcher;

struct dispatcher *dispatcher_new(uv_loop_t *loop, const struct settings *settings,
                                  struct daemon *daemon);
/* After the loop has ended. */
void dispatcher_free(struct dispatcher *dispatcher);
/* `begin` may be called before this returns, but `end` is not. */
void dispatcher_queue(struct dispatcher *dispatcher, struct client *client);
