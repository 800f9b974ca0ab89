#include "api/gateway/protocols.h"

#include "api/gateway/nmdb/service.h"
#include "api/gateway/partition/service.h"
#include "api/gateway/scalephant/service.h"
#include "api/gateway/tarantool/service.h"

const struct protocol *const protocols[] = {
    &tarantool_protocol,         &nmdb_protocol,       &partition_protocol,
    &partition_clients_protocol, &scalephant_protocol,
};
