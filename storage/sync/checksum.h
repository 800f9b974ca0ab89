/* CRC-32C, from RocksDB, whose public headers lack it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* `crc` is that of the bytes before, or 0. */
uint32_t checksum_extend(uint32_t crc, const char *bytes,
                         size_t count) __asm__("_ZN7rocksdb6crc32c6ExtendEjPKcm");
