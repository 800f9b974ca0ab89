/*
 * Tells when libzmq is done with a message. Its own queues are limited in messages of any size, so
 * whoever wants a limit in bytes must go on counting a message after libzmq has taken it.
 */
#pragma once

#include "api/common/transport/message.h"

/* A smaller message is not worth watching: a socket's whole queue of them is a few megabytes. */
#define IN_FLIGHT_MIN_BYTES (64 * KIB)

/* Called once, from any thread, when the message has been written out or thrown away. */
typedef void in_flight_callback(void *context, size_t size);

/* The message must have a frame. `size` is passed on to the callback. */
void in_flight_watch(struct message *message, in_flight_callback *done, void *context, size_t size);
