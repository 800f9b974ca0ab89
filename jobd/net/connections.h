/*
 * Each client's waiting requests and responses. One connection's requests run one at a time, in
 * order, on the pool; they pause while its responses pile up, so a slow reader stalls only itself.
 * The PULL and SUB sockets count as one connection each.
 */
#pragma once

#include "jobd/net/call.h"
#include "jobd/pool.h"

struct connections;

/* Carries out a call and sees to its one response. Borrows the call. */
typedef void call_handler(void *context, const struct call *call);

/* `wake_fd` is an eventfd that the socket thread polls. */
struct connections *connections_new(struct pool *pool, call_handler *handler, void *context,
                                    size_t max_queued, int wake_fd);
/* No call may be running. */
void connections_free(struct connections *connections);

/* From any thread. Takes the reply. */
void connections_post(struct connections *connections, struct reply *reply);
/* Waits until no call is running, and starts none after that. */
void connections_close(struct connections *connections);

/* The rest is for the socket thread. */

/* Takes the call. */
void connections_accept(struct connections *connections, struct call *call);
/* False while the door's socket should not be read, to hold its senders back. */
bool connections_have_room(struct connections *connections, enum door door);
/* Sends what it can. True if some responses are left, so that it should be called again soon. */
bool connections_deliver(struct connections *connections, const struct sockets *sockets);
