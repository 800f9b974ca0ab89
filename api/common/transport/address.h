/* Tells this machine from the rest of the world. */
#pragma once

#include "api/common/base/slice.h"

/* A numeric loopback address, with or without brackets, or "localhost". */
bool address_is_loopback(struct slice host);
/* A ZeroMQ endpoint to bind. */
bool address_endpoint_is_local(const char *endpoint);
/* libzmq's Peer-Address property. */
bool address_peer_is_local(const char *peer);
