/* A table's open options, and the N.cfg file of Option=value lines that keeps them. */
#pragma once

#include "api/common/records/merge.h"

/* RocksDB's files and our chunks have 32-bit lengths. A chunk has a few other records besides. */
enum {
    STORE_MAX_VALUE_MB = 4000
};

enum compression {
    COMPRESSION_NONE,
    COMPRESSION_SNAPPY,
    COMPRESSION_ZLIB,
    COMPRESSION_BZIP2,
    COMPRESSION_LZ4,
    COMPRESSION_LZ4HC,
    COMPRESSION_ZSTD,
    COMPRESSIONS,
};

struct settings {
    /* 0 shares the server's block cache. */
    uint64_t cache_size;
    uint64_t block_size;
    uint64_t write_buffer_size;
    uint64_t bloom_bits;
    enum compression compression;
    enum merge_operator op;
};

struct settings settings_default(void);
bool settings_equal(const struct settings *a, const struct settings *b);
/* Applies options given as alternating names and values. */
bool settings_apply(struct settings *settings, const struct slice *pairs, size_t count,
                    struct error *error);
/* Appends alternating names and values. */
void settings_describe(const struct settings *settings, struct slice_list *pairs);

/* Appends the lines of the file. */
void settings_print(const struct settings *settings, struct buffer *text);

/*
 * What the file lacks is the default, unless the table in `folder` last had another operator. That,
 * like a bad line, is damage to the table.
 */
bool settings_load(struct settings *settings, uint32_t table, const char *path, const char *folder,
                   struct error *error);
bool settings_save(const struct settings *settings, const char *path, struct error *error);
