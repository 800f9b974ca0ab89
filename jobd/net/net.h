/* The socket thread. It moves messages between the sockets and the connections, and never waits. */
#pragma once

#include "jobd/net/connections.h"

struct net;

/* Binds the sockets. */
struct net *net_new(const struct config *config, struct pool *pool, struct dispatcher dispatcher,
                    struct error *error);
bool net_start(struct net *net, struct error *error);
struct connections *net_connections(const struct net *net);

/* The steps of stopping, in order. */

/* Takes in what has arrived, and nothing after that. */
void net_stop_receiving(struct net *net);
/* Waits until all requests that were taken in have been carried out. */
void net_await_idle(struct net *net);
/* Sends the remaining responses to the clients that read. The pool must be gone. NULL is allowed.
 */
void net_free(struct net *net);
