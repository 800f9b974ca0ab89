/*
 * Steps through the entries of one block of an SST file. Any bytes are safe to give it.
 *
 * An entry is three varints (the bytes that its key shares with the key before, the rest of the
 * key, the value), then that rest and the value. The block ends with the offsets of the restarts,
 * which are entries that share nothing, and with their number.
 */
#pragma once

#include "storage/sst/format.h"

/* This many bytes after a block must be readable. Short keys are copied at a fixed length. */
#define SST_BLOCK_PADDING 32

/* A zeroed one may be started. */
struct sst_block {
    const char *start;
    const char *next;
    /* Of the entries. The restarts follow. */
    const char *end;
    size_t restart_count;
    /* SST_TAG_SIZE, or 0 in a block whose keys have no tags. */
    size_t tag_size;
    /* In an index that has no lengths of values. An entry gives `handle` instead of `value`. */
    bool has_bare_handles;
    bool is_damaged;

    struct buffer key;
    struct slice value;
    struct sst_handle handle;
    /* Apart from its tag, the key is that of the entry before, which may be in the last block. */
    bool repeats_key;
};

/* Borrows the bytes. Set `tag_size` and `has_bare_handles` first. False if it is damaged. */
bool sst_block_start(struct sst_block *block, struct slice bytes);
void sst_block_fini(struct sst_block *block);

/* Moves to the first entry whose key, without its tag, is not below `key`. False if none is. */
bool sst_block_seek(struct sst_block *block, struct slice key);

/* The general case of sst_block_next. */
bool sst_block_decode(struct sst_block *block);

static inline struct slice sst_block_key(const struct sst_block *block)
{
    return slice_of(block->key.data, block->key.len - block->tag_size);
}

/* False at the end, and at damage. */
static inline bool sst_block_next(struct sst_block *block)
{
    const uint8_t *entry = (const uint8_t *)block->next;
    size_t left = (size_t)(block->end - block->next);
    size_t shared = entry[0];
    size_t rest = entry[1];
    size_t value_len = entry[2];
    size_t header = 3;
    if (value_len >= 0x80) {
        value_len += ((size_t)entry[header++] << 7) - 0x80;
    }
    /* Most entries are short, and differ from the one before in the first byte that they hold. */
    size_t size = header + rest + value_len;
    bool is_plain = (shared | entry[header - 1]) < 0x80 && rest <= SST_BLOCK_PADDING &&
                    rest > block->tag_size && size <= left && shared < block->key.len &&
                    shared + SST_BLOCK_PADDING <= block->key.capacity &&
                    block->key.data[shared] != (char)entry[header] && !block->has_bare_handles;
    if (__builtin_expect(!is_plain, 0)) {
        return sst_block_decode(block);
    }
    memcpy(block->key.data + shared, entry + header, SST_BLOCK_PADDING);
    block->key.len = shared + rest;
    block->value = slice_of(entry + header + rest, value_len);
    block->repeats_key = false;
    block->next += size;
    return true;
}
