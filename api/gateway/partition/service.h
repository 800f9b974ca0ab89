/* Primary_Partition's two links. Both keep keys and values as they are, in the table `partition`.
 */
#pragma once

#include "api/gateway/protocol/protocol.h"

extern const struct protocol partition_protocol;
extern const struct protocol partition_clients_protocol;
