#include "storage/sst/block_builder.h"

/* As RocksDB has it for data blocks, and as our tables have it for their indexes. */
enum {
    RESTART_INTERVAL = 16
};

void sst_block_builder_fini(struct sst_block_builder *builder)
{
    buffer_fini(&builder->content);
    buffer_fini(&builder->restarts);
    buffer_fini(&builder->last_key);
}

void sst_block_builder_add(struct sst_block_builder *builder, struct slice key, struct slice tag,
                           struct slice value)
{
    struct buffer *content = &builder->content;
    size_t shared = 0;
    if (builder->count++ % RESTART_INTERVAL == 0) {
        buffer_append_u32(&builder->restarts, (uint32_t)content->len);
    } else {
        shared = slice_common_prefix(buffer_slice(&builder->last_key), key);
    }
    sst_append_varint(content, shared);
    sst_append_varint(content, key.len - shared + tag.len);
    sst_append_varint(content, value.len);
    buffer_append(content, slice_after(key, shared));
    buffer_append(content, tag);
    buffer_append(content, value);
    buffer_set(&builder->last_key, key);
}

void sst_block_builder_finish(struct sst_block_builder *builder)
{
    buffer_append(&builder->content, buffer_slice(&builder->restarts));
    buffer_append_u32(&builder->content, (uint32_t)(builder->restarts.len / sizeof(uint32_t)));
}

void sst_block_builder_clear(struct sst_block_builder *builder)
{
    builder->content.len = 0;
    builder->restarts.len = 0;
    builder->count = 0;
}
