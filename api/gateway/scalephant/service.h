/* scalephant: tuples with a timestamp and a bounding box, in tables that belong to groups. */
#pragma once

#include "api/gateway/protocol/protocol.h"

extern const struct protocol scalephant_protocol;
