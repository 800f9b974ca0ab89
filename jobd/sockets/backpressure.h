/*
 * Stops libzmq reading from one peer, which a ZeroMQ socket cannot do by itself. What the peer
 * sends then stays in the kernel, whose flow control holds the peer back. A peer is named by its
 * descriptor, as ZMQ_SRCFD gives it. These functions may be called from any thread.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/*
 * Requests that libzmq has already read still arrive. It does nothing if the peer has gone.
 */
void valve_shut(int fd, const void *holder);
/* Does nothing unless `holder` was the last to shut it, and the same peer is still there. */
void valve_open(int fd, const void *holder);

/*
 * A peer's last requests can arrive after it has gone, and must not shut the valve of a newcomer.
 * So this moves a new connection off a number that a peer has just left. Gives its descriptor.
 */
int valve_renumber(int fd);

/* For stopping. */

/*
 * Opens all valves for good. libzmq still gets the bytes that have reached this machine. Later ones
 * are read and thrown away: a client that is blocked in sending would never get to read its
 * responses, and closing a descriptor with unread input destroys its unsent output.
 */
void valve_end_input(void);
/* After valve_end_input: whether libzmq has read all that it will get, and wants more. */
bool valve_input_is_drained(void);
/* The bytes that the kernel holds for peers, plus one for each peer that libzmq has more for. */
size_t valve_pending_output(void);
