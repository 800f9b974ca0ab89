#pragma once

#include "jobd/net/connections.h"
#include "jobd/server.h"

/* Decodes the whole request, acts, and answers once. */
struct dispatcher dispatch_to(struct server *server);
