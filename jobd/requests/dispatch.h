#pragma once

#include "jobd/net/call.h"

/* The call_handler of the daemon: decodes the whole request, acts, and answers once. */
void dispatch_call(void *server, const struct call *call);
