/*
 * Steps through the entries of one block of an SST file. Any bytes are safe to give it.
 *
 * An entry is three varints (the bytes that its key shares with the key before, the rest of the
 * key, the value), then that rest and the value. The block ends with the offsets of the restarts,
 * which are entries that share nothing, and with their number.
 */
#pragma once

#include "storage/sst/format.h"

/* Short keys and values are copied at fixed lengths. So the bytes after a block must be readable.
 */
#define SST_BLOCK_PADDING 128
#define SST_KEY_PADDING 32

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

/* An entry's three lengths, read on the guess that they are small. */
struct sst_lengths {
    size_t shared;
    size_t added;
    size_t value;
    /* Of the lengths themselves. */
    size_t header;
    /* The guess was right, and the entry ends within the block. */
    bool is_valid;
};

static inline struct sst_lengths sst_block_peek(const char *next, const char *end)
{
    const uint8_t *entry = (const uint8_t *)next;
    struct sst_lengths lengths = {entry[0], entry[1], entry[2], 3, false};
    if (lengths.value >= 0x80) {
        lengths.value += ((size_t)entry[lengths.header++] << 7) - 0x80;
    }
    lengths.is_valid = (entry[0] | entry[1] | entry[lengths.header - 1]) < 0x80 &&
                       lengths.header + lengths.added + lengths.value <= (size_t)(end - next);
    return lengths;
}

/* False at the end, and at damage. */
static inline bool sst_block_next(struct sst_block *block)
{
    struct sst_lengths lengths = sst_block_peek(block->next, block->end);
    const char *added = block->next + lengths.header;
    /* Most keys add little to the one before, and differ from it in the first byte that they add.
     */
    bool is_plain = lengths.is_valid && lengths.added <= SST_KEY_PADDING &&
                    lengths.added > block->tag_size && lengths.shared < block->key.len &&
                    lengths.shared + SST_KEY_PADDING <= block->key.capacity &&
                    block->key.data[lengths.shared] != added[0] && !block->has_bare_handles;
    if (__builtin_expect(!is_plain, 0)) {
        return sst_block_decode(block);
    }
    memcpy(block->key.data + lengths.shared, added, SST_KEY_PADDING);
    block->key.len = lengths.shared + lengths.added;
    block->value = slice_of(added + lengths.added, lengths.value);
    block->repeats_key = false;
    block->next = block->value.data + lengths.value;
    return true;
}
