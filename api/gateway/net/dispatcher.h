/*
 * Gives each client that has messages a turn on one of libuv's threads, first come first served.
 *
 * A turn may wait long, say for an index to be filled, and so may all that follow it to that table.
 * They must not take every thread. So half of the threads are rationed: a turn there keeps to one
 * subject, which no other rationed turn has.
 */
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
    /* Puts in the messages, which stay valid until `end`. It may put in none, and may be called
     * again. */
    void (*begin)(struct client *client, struct turn *turn);
    /* May take `turn->out`. */
    void (*end)(struct client *client, struct turn *turn);
    /* From dispatcher_queue until `end`. */
    bool has_turn;
    /* That of its first message, while it is passed over. */
    struct subject subject;
    TAILQ_ENTRY(client) siblings;
};

struct dispatcher;

struct dispatcher *dispatcher_new(uv_loop_t *loop, const struct settings *settings,
                                  struct daemon *daemon);
/* After the loop has ended. */
void dispatcher_free(struct dispatcher *dispatcher);
/* `begin` may be called before this returns, but `end` is not. */
void dispatcher_queue(struct dispatcher *dispatcher, struct client *client);
