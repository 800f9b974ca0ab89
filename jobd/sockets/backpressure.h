/*
 * Stops libzmq reading from one peer, which a ZeroMQ socket cannot do by itself. What the peer
 * sends then stays in the kernel, whose flow control holds the peer back. A peer is named by its
 * descriptor, as ZMQ_SRCFD gives it. These functions may be called from any thread.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/*
 * Requests that libzmq has already read still arrive. It does nothing if the peer has gone.
 */
void backpressure_pause(int fd, const void *holder);
/* Does nothing unless `holder` was the last to pause it, and the same peer is still there. */
void backpressure_resume(int fd, const void *holder);

/*
 * A peer's last requests can arrive after it has gone, and must not pause a newcomer.
 * So this moves a new connection off a number that a peer has just left. Gives its descriptor.
 */
int backpressure_renumber(int fd);

/* A number that no other peer gets. 0 if the peer has gone. */
uint64_t backpressure_serial(int fd);

/* For stopping. */

/*
 * Resumes all peers for good. libzmq still gets the bytes that have reached this machine. Later
 * ones are read and thrown away: a client that is blocked in sending would never get to read its
 * responses, and closing a descriptor with unread input destroys its unsent output.
 */
void backpressure_end_input(void);
/* After backpressure_end_input: whether libzmq has read all that it will get, and wants more. */
bool backpressure_input_is_drained(void);
/* The bytes that the kernel holds for peers, plus one for each peer that libzmq has more for. */
size_t backpressure_pending_output(void);
