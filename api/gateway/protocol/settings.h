/* The flags that protocols and connections go by. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct settings {
    uint64_t max_message_mb;
    uint64_t max_queued_mb;
    uint64_t max_connections;
    uint64_t max_cursors;
    uint64_t nmdb_cache_mb;
    const char *tarantool_config;
    bool scalephant_layout_a;
    bool no_udp;
};
