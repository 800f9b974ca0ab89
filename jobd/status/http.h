/* The read-only HTTP server for the job page, /metrics and /healthz. */
#pragma once

#include "jobd/core/server.h"

struct http;

struct http *http_start(struct server *server, struct error *error);
/* NULL is allowed. */
void http_stop(struct http *http);
