/* nmdb: keys and values as they are, in the table `nmdb`, behind a cache. */
#pragma once

#include "api/gateway/protocol/protocol.h"

extern const struct protocol nmdb_protocol;
