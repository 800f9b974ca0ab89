/*
 * The chunk: records as four columns, in the layout of two Arrow binary arrays. Each offsets
 * column is count + 1 little-endian uint32, starting at 0.
 *
 * On the wire the columns are four frames. In shared memory and in sorted runs they are packed
 * into one block: the count as a uint32, then the columns in the same order.
 */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

enum chunk_column {
    CHUNK_KEY_OFFSETS,
    CHUNK_KEYS,
    CHUNK_VALUE_OFFSETS,
    CHUNK_VALUES,
    CHUNK_COLUMNS,
};

/* Borrows its columns, which need no alignment. */
struct chunk {
    uint32_t count;
    struct slice columns[CHUNK_COLUMNS];
};

static inline struct slice chunk_item(struct slice offsets, struct slice bytes, size_t index)
{
    uint32_t start = load_u32(offsets.data + 4 * index);
    return slice_of(bytes.data + start, load_u32(offsets.data + 4 * index + 4) - start);
}

static inline struct slice chunk_key(const struct chunk *chunk, size_t index)
{
    return chunk_item(chunk->columns[CHUNK_KEY_OFFSETS], chunk->columns[CHUNK_KEYS], index);
}

static inline struct slice chunk_value(const struct chunk *chunk, size_t index)
{
    return chunk_item(chunk->columns[CHUNK_VALUE_OFFSETS], chunk->columns[CHUNK_VALUES], index);
}

/* The bytes of keys and values. */
static inline size_t chunk_payload_size(const struct chunk *chunk)
{
    return chunk->columns[CHUNK_KEYS].len + chunk->columns[CHUNK_VALUES].len;
}

/* Both check every offset, so the chunk that they give is safe to read. */
bool chunk_parse(struct chunk *chunk, const struct slice columns[CHUNK_COLUMNS],
                 struct error *error);
bool chunk_parse_packed(struct chunk *chunk, struct slice packed, struct error *error);
/* For a block that chunk_pack wrote or chunk_parse_packed has passed. */
struct chunk chunk_of_packed(const char *packed);

/* In a chunk whose keys rise: the index of the first key that is not less than `key`. */
uint32_t chunk_position(const struct chunk *chunk, struct slice key);

size_t chunk_packed_size(const struct chunk *chunk);
void chunk_pack(const struct chunk *chunk, char *out);

/* The caller keeps each column under 4 GiB. */
struct chunk_builder {
    uint32_t count;
    struct buffer columns[CHUNK_COLUMNS];
};

void chunk_builder_init(struct chunk_builder *builder);
void chunk_builder_fini(struct chunk_builder *builder);
void chunk_builder_clear(struct chunk_builder *builder);
/* Valid until the builder changes. */
struct chunk chunk_builder_view(const struct chunk_builder *builder);

/* Adds a record whose value ends with `value`; it may start with bytes already in its column. */
static inline void chunk_builder_add(struct chunk_builder *builder, struct slice key,
                                     struct slice value)
{
    struct buffer *columns = builder->columns;
    buffer_append(&columns[CHUNK_KEYS], key);
    buffer_append_u32(&columns[CHUNK_KEY_OFFSETS], (uint32_t)columns[CHUNK_KEYS].len);
    buffer_append(&columns[CHUNK_VALUES], value);
    buffer_append_u32(&columns[CHUNK_VALUE_OFFSETS], (uint32_t)columns[CHUNK_VALUES].len);
    builder->count++;
}

/* Offsets included. */
static inline size_t chunk_builder_size(const struct chunk_builder *builder)
{
    return builder->columns[CHUNK_KEYS].len + builder->columns[CHUNK_VALUES].len +
           8 * (size_t)builder->count;
}
