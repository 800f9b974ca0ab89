/* A response, from the moment its request is known until the socket thread has sent it. */
#pragma once

#include "api/common/transport/message.h"
#include "api/common/wire/request.h"
#include "jobd/sockets/in_flight.h"
#include "jobd/sockets/sockets.h"

/* The way back to a client. */
struct route {
    enum listener listener;
    /* Sized frames: the peer's identity, then any that came before the header. */
    struct buffer envelope;
};

/* Empty for the listeners that do not answer. */
struct slice route_identity(const struct route *route);

struct reply {
    struct reply *next;
    struct connections *connections;
    struct route route;
    uint8_t type;
    /* What follows the type in the header: the status byte, except in server info. */
    uint64_t status;
    struct buffer id;
    struct message body;
    /* What reply_reserve has counted against its connection. */
    size_t reserved;
};

/* Copies the route and the ID. */
struct reply *reply_new(struct connections *connections, const struct route *route, uint8_t type,
                        struct slice id);
/* NULL is allowed. */
void reply_free(struct reply *reply);

/*
 * For a reply that is kept to be sent later, when its client may have stopped reading. Counts it
 * against its connection until it is sent or freed. False if the connection has too many such.
 */
bool reply_reserve(struct reply *reply);

/* These take the reply, and may be called from any thread. NULL is allowed. */
void reply_send(struct reply *reply);
/* Sends an error in place of the body so far. `apid` goes into the answer to a map request. */
void reply_send_error(struct reply *reply, uint64_t apid, const struct error *error);

/* The memory that it takes. */
size_t reply_size(const struct reply *reply);

enum delivery {
    DELIVERED,
    PEER_IS_FULL,
    PEER_IS_GONE
};

/*
 * For the socket thread. Does not wait. If the reply is DELIVERED, `done`, unless NULL, is called
 * with its size as in in_flight_watch.
 */
enum delivery reply_deliver(struct reply *reply, void *socket, in_flight_callback *done,
                            void *context);
