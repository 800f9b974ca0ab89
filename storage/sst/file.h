/*
 * An SST file, opened for reading without RocksDB: its index and its range deletions.
 *
 * Nothing here reports a cause. A file that is damaged, cannot be read, or uses a part of the
 * format that is not known here is left to RocksDB, which either reads it or says what is wrong.
 */
#pragma once

#include "storage/sst/block.h"

/* Deletes the keys from `start` up to but not including `end` that are older than it is. */
struct sst_deletion {
    struct slice start;
    struct slice end;
    uint64_t sequence;
};

/* It does not change, so threads may share it. */
struct sst_file {
    int fd;
    uint64_t size;
    struct buffer index;
    bool index_has_tags;
    bool index_has_bare_handles;
    /* The file was ingested: its tags say 0, and the database knows its one sequence number. */
    bool is_external;
    /* In key order. Two are either disjoint, or have the same range with the newer first. */
    struct sst_deletion *deletions;
    size_t deletion_count;
    struct slice_list deletion_keys;
};

/* Takes the descriptor. NULL if the file must be left to RocksDB. */
struct sst_file *sst_file_new(int fd, uint64_t size);
/* NULL is allowed. */
void sst_file_free(struct sst_file *file);

/* Bytes that were read from a file. A zeroed one is empty. */
struct sst_read_buffer {
    struct buffer bytes;
    uint64_t offset;
};

/* Reads a block, verifies it, and decompresses it into `content`. Small blocks share a read. */
bool sst_file_read(const struct sst_file *file, struct sst_handle handle, size_t max_size,
                   struct sst_read_buffer *stored, struct buffer *content);
