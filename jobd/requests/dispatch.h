/* Sends each request to its handler, if its socket and its caller's role allow it. */
#pragma once

#include "jobd/core/server.h"
#include "jobd/net/connections.h"

/* Decodes the whole request, acts, and answers once. */
struct dispatcher dispatch_to(struct server *server);
