/* Finds how much of a write-ahead log or a MANIFEST is sound. Both have RocksDB's log format. */
#pragma once

#include <stdint.h>

#include "api/common/base/error.h"

struct log_extent {
    uint64_t size;
    /* Where the last of the whole, sound records at its start ends. */
    uint64_t sound;
    /* What follows those is only a record that the file's end cuts short, or zeros. */
    bool ends_plainly;
    /* Of a MANIFEST: its sound records say that the logs below this number have been flushed. */
    uint64_t first_unflushed_log;
};

bool log_scan(const char *path, struct log_extent *extent, struct error *error);
