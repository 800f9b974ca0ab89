/* The properties block of a file that we write: all that RocksDB needs to ingest and compact it. */
#pragma once

#include "storage/sst/block_builder.h"

struct sst_properties {
    const char *operator_name;
    uint64_t entries;
    uint64_t deletes;
    uint64_t operands;
    /* Before compression, and with the keys' tags. */
    uint64_t key_bytes;
    uint64_t value_bytes;
    uint64_t index_bytes;
    /* As stored. */
    uint64_t data_bytes;
    uint64_t data_blocks;
};

/* Adds them to an empty block. */
void sst_properties_write(const struct sst_properties *properties, struct sst_block_builder *block);
