/* Reads the entries of one SST file in order: by key, and of one key the newest first. */
#pragma once

#include "storage/sst/file.h"

struct sst_reader {
    const struct sst_file *file;
    /* A larger block is a failure. The caller may raise it. */
    size_t max_block_bytes;
    /* Its entry is that of the current data block. */
    struct sst_block index;
    /* Its entry is the current one. */
    struct sst_block data;
    struct sst_read_buffer stored;
    struct buffer content;
    /* The last move failed, rather than reaching the end. Only a seek may follow. */
    bool has_failed;
    /* Whether the index has an entry. After a failure, it is that of the block that failed. */
    bool has_block;
};

/* Borrows the file. The first move must be a seek. */
void sst_reader_init(struct sst_reader *reader, const struct sst_file *file);
void sst_reader_fini(struct sst_reader *reader);

/* The moves return false at the end of the file, and on failure. */

/* To the first entry whose key is not below `key`. It never needs to move backwards. */
bool sst_reader_seek(struct sst_reader *reader, struct slice key);
/* To the first entry of the block that has the file's byte at `offset`. */
bool sst_reader_seek_offset(struct sst_reader *reader, uint64_t offset);
/* To the first entry of the next block. */
bool sst_reader_next_block(struct sst_reader *reader);

static inline bool sst_reader_next(struct sst_reader *reader)
{
    return sst_block_next(&reader->data) || sst_reader_next_block(reader);
}

/* No key in the current block is above this one. */
static inline struct slice sst_reader_block_end(const struct sst_reader *reader)
{
    return sst_block_key(&reader->index);
}
