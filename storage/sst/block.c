#include "storage/sst/block.h"

static bool damaged(struct sst_block *block)
{
    block->is_damaged = true;
    block->next = block->end;
    return false;
}

bool sst_block_start(struct sst_block *block, struct slice bytes)
{
    block->start = block->next = block->end = bytes.data;
    block->restart_count = 0;
    block->is_damaged = false;
    /* A block with a hash index sets the count's top bit, and so is refused here. */
    size_t count = bytes.len >= 4 ? load_u32(bytes.data + bytes.len - 4) : 0;
    if (count == 0 || count >= bytes.len / 4) {
        return damaged(block);
    }
    block->restart_count = count;
    block->end = bytes.data + bytes.len - 4 * (count + 1);
    return true;
}

void sst_block_fini(struct sst_block *block)
{
    buffer_fini(&block->key);
}

/* After a key that shares bytes, a handle is only its change in size, zigzag-encoded. */
static bool take_bare_handle(struct sst_block *block, bool is_relative, struct slice *rest)
{
    if (!is_relative) {
        return sst_take_handle(rest, &block->handle);
    }
    uint64_t change;
    if (!sst_take_varint(rest, &change)) {
        return false;
    }
    block->handle.offset += block->handle.size + SST_TRAILER_SIZE;
    block->handle.size += (change >> 1) ^ -(change & 1);
    return true;
}

static void set_key(struct sst_block *block, size_t shared, struct slice added)
{
    struct buffer *key = &block->key;
    size_t len = shared + added.len;
    size_t untagged = len - block->tag_size;
    block->repeats_key =
        len == key->len &&
        (shared >= untagged || memcmp(key->data + shared, added.data, untagged - shared) == 0);
    key->len = shared;
    memcpy(buffer_extend(key, added.len + SST_KEY_PADDING), added.data, added.len);
    key->len = len;
}

bool sst_block_decode(struct sst_block *block)
{
    struct slice rest = slice_of(block->next, (size_t)(block->end - block->next));
    if (rest.len == 0) {
        return false;
    }
    uint64_t shared;
    uint64_t added;
    uint64_t value_len = 0;
    if (!sst_take_varint(&rest, &shared) || !sst_take_varint(&rest, &added) ||
        (!block->has_bare_handles && !sst_take_varint(&rest, &value_len)) ||
        shared > block->key.len || added > rest.len || value_len > rest.len - added ||
        shared + added < block->tag_size) {
        return damaged(block);
    }
    set_key(block, shared, slice_of(rest.data, added));
    block->value = slice_of(rest.data + added, value_len);
    rest = slice_after(rest, added + value_len);
    if (block->has_bare_handles && !take_bare_handle(block, shared > 0, &rest)) {
        return damaged(block);
    }
    block->next = rest.data;
    return true;
}

static bool move_to_restart(struct sst_block *block, size_t index)
{
    size_t offset = load_u32(block->end + 4 * index);
    if (offset > (size_t)(block->end - block->start)) {
        return damaged(block);
    }
    block->next = block->start + offset;
    block->key.len = 0;
    return sst_block_decode(block);
}

bool sst_block_seek(struct sst_block *block, struct slice key)
{
    /* Finds the last restart that is below the key, or else the first. */
    size_t low = 0;
    for (size_t high = block->restart_count; high - low > 1;) {
        size_t middle = (low + high) / 2;
        if (!move_to_restart(block, middle)) {
            return damaged(block);
        }
        if (slice_compare(sst_block_key(block), key) < 0) {
            low = middle;
        } else {
            high = middle;
        }
    }
    bool found = !block->is_damaged && move_to_restart(block, low);
    while (found && slice_compare(sst_block_key(block), key) < 0) {
        found = sst_block_next(block);
    }
    return found;
}
