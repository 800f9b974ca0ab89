#include "storage/sst/properties.h"

enum {
    SESSION_ID_SIZE = 20,
    /* Lets the file go into any column family. */
    UNKNOWN_FAMILY = INT32_MAX
};

static void add(struct sst_block_builder *block, const char *name, struct slice value)
{
    sst_block_builder_add(block, slice_of_text(name), slice_of(NULL, 0), value);
}

static void add_varint(struct sst_block_builder *block, const char *name, uint64_t number)
{
    struct buffer value = {0};
    sst_append_varint(&value, number);
    add(block, name, buffer_slice(&value));
    buffer_fini(&value);
}

/*
 * RocksDB keys a file's blocks in its cache by this and the file's original number. So each file
 * has an ID of its own, in RocksDB's form, with about 100 random bits.
 */
static void add_session_id(struct sst_block_builder *block)
{
    static const char digits[] = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ";
    uint32_t random[SESSION_ID_SIZE];
    arc4random_buf(random, sizeof random);
    char id[SESSION_ID_SIZE];
    for (size_t i = 0; i < sizeof id; i++) {
        id[i] = digits[random[i] % (sizeof digits - 1)];
    }
    add(block, "rocksdb.creating.session.identity", slice_of(id, sizeof id));
}

/* The names must rise. */
void sst_properties_write(const struct sst_properties *properties, struct sst_block_builder *block)
{
    add(block, SST_INDEX_TYPE, slice_of(&(uint32_t){SST_INDEX_BINARY_SEARCH}, sizeof(uint32_t)));
    add_varint(block, "rocksdb.column.family.id", UNKNOWN_FAMILY);
    add(block, SST_COMPARATOR, slice_of_text(SST_BYTEWISE));
    add(block, "rocksdb.compression", slice_of_text("LZ4"));
    add(block, "rocksdb.creating.db.identity", slice_of_text("yakjob"));
    add_session_id(block);
    add_varint(block, "rocksdb.data.size", properties->data_bytes);
    add_varint(block, "rocksdb.deleted.keys", properties->deletes);
    add(block, SST_GLOBAL_SEQUENCE, slice_of(&(uint64_t){0}, sizeof(uint64_t)));
    add(block, SST_EXTERNAL, slice_of(&(uint32_t){SST_EXTERNAL_VERSION}, sizeof(uint32_t)));
    add_varint(block, SST_INDEX_LACKS_TAGS, true);
    add_varint(block, "rocksdb.index.size", properties->index_bytes);
    add_varint(block, SST_INDEX_HAS_BARE_HANDLES, false);
    add_varint(block, "rocksdb.merge.operands", properties->operands);
    add(block, "rocksdb.merge.operator", slice_of_text(properties->operator_name));
    add_varint(block, "rocksdb.num.data.blocks", properties->data_blocks);
    add_varint(block, "rocksdb.num.entries", properties->entries);
    add_varint(block, "rocksdb.original.file.number", 1);
    add_varint(block, "rocksdb.raw.key.size", properties->key_bytes);
    add_varint(block, "rocksdb.raw.value.size", properties->value_bytes);
}
