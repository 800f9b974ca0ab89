/*
 * RocksDB's block-based table format, in the versions 2 to 5:
 *
 *   data blocks, meta blocks, the index, the metaindex, the footer
 *
 * A block is followed by a trailer: its kind of compression, and a checksum. The index has an entry
 * for each data block, whose key is not below that block's last key nor above the next one's first.
 * The metaindex finds the meta blocks by name.
 */
#pragma once

#include "api/common/base/buffer.h"

#define SST_MAGIC 0x88E241B785F4CFF7
#define SST_PROPERTIES "rocksdb.properties"
#define SST_RANGE_DELETIONS "rocksdb.range_del"

/* The properties that say how to read a file. */
#define SST_COMPARATOR "rocksdb.comparator"
#define SST_BYTEWISE "leveldb.BytewiseComparator"
#define SST_EXTERNAL "rocksdb.external_sst_file.version"
#define SST_GLOBAL_SEQUENCE "rocksdb.external_sst_file.global_seqno"
#define SST_INDEX_TYPE "rocksdb.block.based.table.index.type"
#define SST_INDEX_LACKS_TAGS "rocksdb.index.key.is.user.key"
#define SST_INDEX_HAS_BARE_HANDLES "rocksdb.index.value.is.delta.encoded"

enum {
    SST_VERSION = 5,
    SST_EXTERNAL_VERSION = 2,
    SST_INDEX_BINARY_SEARCH = 0,
    /* The footer: the kind of checksum, two padded handles, the version and the magic number. */
    SST_FOOTER_HANDLES_SIZE = 40,
    SST_FOOTER_SIZE = 1 + SST_FOOTER_HANDLES_SIZE + 4 + 8,
    SST_TRAILER_SIZE = 1 + 4,
    SST_CHECKSUM_XXH3 = 4,
    /* A stored key ends in a tag: its sequence number, shifted left by 8, and its type. */
    SST_TAG_SIZE = 8
};

enum sst_type {
    SST_DELETE = 0,
    SST_VALUE = 1,
    SST_OPERAND = 2,
    SST_RANGE_DELETE = 15,
};

/* Where a block is in its file, without its trailer. */
struct sst_handle {
    uint64_t offset;
    uint64_t size;
};

/* Takes a number in base 128, the low digits first, off the front of `rest`. */
static inline bool sst_take_varint(struct slice *rest, uint64_t *number)
{
    *number = 0;
    for (size_t i = 0; i < MIN(rest->len, 10); i++) {
        *number |= (uint64_t)(rest->data[i] & 0x7F) << 7 * i;
        if ((rest->data[i] & 0x80) == 0) {
            *rest = slice_after(*rest, i + 1);
            return true;
        }
    }
    return false;
}

static inline bool sst_take_handle(struct slice *rest, struct sst_handle *handle)
{
    return sst_take_varint(rest, &handle->offset) && sst_take_varint(rest, &handle->size);
}

static inline void sst_append_varint(struct buffer *out, uint64_t number)
{
    for (; number >= 0x80; number >>= 7) {
        buffer_append_byte(out, (uint8_t)number | 0x80);
    }
    buffer_append_byte(out, (uint8_t)number);
}

static inline void sst_append_handle(struct buffer *out, struct sst_handle handle)
{
    sst_append_varint(out, handle.offset);
    sst_append_varint(out, handle.size);
}

/* Of a stored key, which has its tag. */
static inline struct slice sst_user_key(struct slice key)
{
    return slice_of(key.data, key.len - SST_TAG_SIZE);
}

static inline uint64_t sst_tag(struct slice key)
{
    return load_u64(key.data + key.len - SST_TAG_SIZE);
}
