#include "storage/sst/block_copy.h"

#include <emmintrin.h>

enum {
    MIN_ENTRY = 3 + 1 + SST_TAG_SIZE
};

/* Sixteen bytes from here, at offset 16 - n, keep the first n bytes of a key. */
static const uint64_t key_masks[4] = {UINT64_MAX, UINT64_MAX, 0, 0};

static inline __m128i load(const char *bytes)
{
    return _mm_loadu_si128((const void *)bytes);
}

static inline __m128i mask_of(size_t len)
{
    return load((const char *)key_masks + SST_COPY_MAX_KEY - len);
}

/* Both sides have SST_BLOCK_PADDING bytes to spare. */
static inline void copy_value(char *to, const char *from, size_t len)
{
    if (len > SST_BLOCK_PADDING) {
        memcpy(to, from, len);
        return;
    }
    memcpy(to, from, SST_BLOCK_PADDING / 2);
    if (len > SST_BLOCK_PADDING / 2) {
        memcpy(to + SST_BLOCK_PADDING / 2, from + SST_BLOCK_PADDING / 2, SST_BLOCK_PADDING / 2);
    }
}

static void make_room(struct buffer *column, size_t size)
{
    buffer_extend(column, size);
    column->len -= size;
}

/* Gives how many records the builder now has room for, and may take. */
static size_t reserve(const struct sst_block *block, const struct sst_copy_limits *limits,
                      struct chunk_builder *builder)
{
    size_t left = (size_t)(block->end - block->next);
    size_t most = MIN(left / MIN_ENTRY, limits->max_records - builder->count);
    make_room(&builder->columns[CHUNK_KEY_OFFSETS], most * sizeof(uint32_t));
    make_room(&builder->columns[CHUNK_KEYS], most * SST_COPY_MAX_KEY);
    make_room(&builder->columns[CHUNK_VALUE_OFFSETS], most * sizeof(uint32_t));
    make_room(&builder->columns[CHUNK_VALUES], (limits->keys_only ? 0 : left) + SST_BLOCK_PADDING);
    return most;
}

void sst_block_copy(struct sst_block *block, struct sst_copy_limits limits,
                    struct chunk_builder *builder)
{
    /* A key's new bytes are loaded from as far before them as the key shares. */
    size_t key_len = sst_block_key(block).len;
    if (block->next - block->start < SST_COPY_MAX_KEY || builder->count >= limits.max_records) {
        return;
    }
    size_t most = reserve(block, &limits, builder);
    struct buffer *columns = builder->columns;
    char *key_offsets = columns[CHUNK_KEY_OFFSETS].data + columns[CHUNK_KEY_OFFSETS].len;
    char *value_offsets = columns[CHUNK_VALUE_OFFSETS].data + columns[CHUNK_VALUE_OFFSETS].len;
    char *keys = columns[CHUNK_KEYS].data;
    char *values = columns[CHUNK_VALUES].data;
    size_t keys_len = columns[CHUNK_KEYS].len;
    size_t values_len = columns[CHUNK_VALUES].len;
    size_t size = chunk_builder_size(builder);
    const char *next = block->next;
    const char *end = block->end;
    __m128i key = load(block->key.data);
    uint64_t last_tag = sst_tag(buffer_slice(&block->key));
    size_t count = 0;
    for (; count < most && size < limits.max_bytes; count++) {
        struct sst_lengths lengths = sst_block_peek(next, end);
        size_t len = lengths.shared + lengths.added - SST_TAG_SIZE;
        if (!lengths.is_valid || lengths.added <= SST_TAG_SIZE || lengths.shared > key_len ||
            len > SST_COPY_MAX_KEY) {
            break;
        }
        const char *added = next + lengths.header;
        const char *value = added + lengths.added;
        uint64_t tag = load_u64(value - SST_TAG_SIZE);
        __m128i kept = mask_of(lengths.shared);
        __m128i new_key = _mm_or_si128(_mm_and_si128(kept, key),
                                       _mm_andnot_si128(kept, load(added - lengths.shared)));
        unsigned differences = ~(unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(key, new_key));
        bool repeats = len == key_len && (differences & ((1U << len) - 1)) == 0;
        if (repeats || (uint8_t)tag != SST_VALUE || tag >> 8 < limits.oldest ||
            tag >> 8 > limits.newest) {
            break;
        }
        key = new_key;
        key_len = len;
        last_tag = tag;
        next = value + lengths.value;

        size_t value_len = limits.keys_only ? 0 : lengths.value;
        _mm_storeu_si128((void *)(keys + keys_len), key);
        copy_value(values + values_len, value, value_len);
        keys_len += len;
        values_len += value_len;
        memcpy(key_offsets + count * sizeof(uint32_t), &(uint32_t){(uint32_t)keys_len}, 4);
        memcpy(value_offsets + count * sizeof(uint32_t), &(uint32_t){(uint32_t)values_len}, 4);
        size += len + value_len + 2 * sizeof(uint32_t);
    }
    builder->count += (uint32_t)count;
    columns[CHUNK_KEY_OFFSETS].len += count * sizeof(uint32_t);
    columns[CHUNK_VALUE_OFFSETS].len += count * sizeof(uint32_t);
    columns[CHUNK_KEYS].len = keys_len;
    columns[CHUNK_VALUES].len = values_len;

    /* The key's buffer always has SST_KEY_PADDING bytes to spare, which is room for these. */
    block->next = next;
    _mm_storeu_si128((void *)block->key.data, key);
    memcpy(block->key.data + key_len, &last_tag, SST_TAG_SIZE);
    block->key.len = key_len + SST_TAG_SIZE;
}
