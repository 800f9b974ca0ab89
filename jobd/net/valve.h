/*
 * Stops libzmq reading from one peer, which a ZeroMQ socket cannot do by itself. What the peer
 * sends then stays in the kernel, whose flow control holds the peer back. A peer is named by its
 * descriptor, as ZMQ_SRCFD gives it. These functions may be called from any thread.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/*
 * Requests that libzmq has already read still arrive. It does nothing if the peer has gone, or has
 * sent very little so far; so call it again for each further request that is over the limit.
 */
void valve_shut(int fd, const void *holder);
/* Does nothing unless `holder` was the last to shut it, and the same peer is still there. */
void valve_open(int fd, const void *holder);
