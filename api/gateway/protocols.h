/* The protocols that the gateway speaks. Each has a flag of its name, for its address. */
#pragma once

#include "api/gateway/protocol/protocol.h"

enum {
    PROTOCOLS = 5
};

extern const struct protocol *const protocols[PROTOCOLS];
