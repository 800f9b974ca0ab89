/* Tarantool 1.5's binary protocol, on the spaces of a tarantool.cfg. */
#pragma once

#include "api/gateway/protocol/protocol.h"

extern const struct protocol tarantool_protocol;
