#include "api/common/records/chunk.h"

static bool check_offsets(struct slice offsets, struct slice bytes, const char *name,
                          struct error *error)
{
    if (offsets.len < 4 || offsets.len % 4 != 0 || offsets.len / 4 > UINT32_MAX) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "the %s offsets are %zu bytes; they must be one or more 32-bit numbers",
                       name, offsets.len);
    }
    bool falls = false;
    for (size_t at = 4; at < offsets.len; at += 4) {
        falls |= load_u32(offsets.data + at) < load_u32(offsets.data + at - 4);
    }
    if (falls || load_u32(offsets.data) != 0 ||
        load_u32(offsets.data + offsets.len - 4) != bytes.len) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "the %s offsets must rise from 0 to the size of the %s bytes, %zu", name,
                       name, bytes.len);
    }
    return true;
}

bool chunk_parse(struct chunk *chunk, const struct slice columns[CHUNK_COLUMNS],
                 struct error *error)
{
    if (!check_offsets(columns[CHUNK_KEY_OFFSETS], columns[CHUNK_KEYS], "key", error) ||
        !check_offsets(columns[CHUNK_VALUE_OFFSETS], columns[CHUNK_VALUES], "value", error)) {
        return false;
    }
    size_t keys = columns[CHUNK_KEY_OFFSETS].len / 4 - 1;
    size_t values = columns[CHUNK_VALUE_OFFSETS].len / 4 - 1;
    if (keys != values) {
        return fail_as(error, ERROR_BAD_REQUEST, "the chunk has %zu keys but %zu values", keys,
                       values);
    }
    chunk->count = (uint32_t)keys;
    memcpy(chunk->columns, columns, sizeof chunk->columns);
    return true;
}

/* Cuts a packed block into its columns, and says whether they fill it exactly. */
static bool find_columns(struct slice packed, struct slice columns[CHUNK_COLUMNS])
{
    if (packed.len < 4) {
        return false;
    }
    size_t offsets_len = 4 * ((size_t)load_u32(packed.data) + 1);
    struct slice rest = slice_after(packed, 4);
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        size_t len = i % 2 == 0 ? offsets_len : load_u32(rest.data - 4);
        if (len > rest.len) {
            return false;
        }
        columns[i] = slice_of(rest.data, len);
        rest = slice_after(rest, len);
    }
    return rest.len == 0;
}

bool chunk_parse_packed(struct chunk *chunk, struct slice packed, struct error *error)
{
    struct slice columns[CHUNK_COLUMNS];
    if (!find_columns(packed, columns)) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "the chunk's columns do not add up to its %zu bytes", packed.len);
    }
    return chunk_parse(chunk, columns, error);
}

struct chunk chunk_of_packed(const char *packed)
{
    struct chunk chunk = {.count = load_u32(packed)};
    find_columns(slice_of(packed, SIZE_MAX), chunk.columns);
    return chunk;
}

uint32_t chunk_position(const struct chunk *chunk, struct slice key)
{
    uint32_t low = 0;
    for (uint32_t high = chunk->count; low < high;) {
        uint32_t middle = low + (high - low) / 2;
        if (slice_compare(chunk_key(chunk, middle), key) < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

size_t chunk_packed_size(const struct chunk *chunk)
{
    return 4 + 8 * ((size_t)chunk->count + 1) + chunk_payload_size(chunk);
}

void chunk_pack(const struct chunk *chunk, char *out)
{
    out = mempcpy(out, &chunk->count, 4);
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        out = mempcpy(out, chunk->columns[i].data, chunk->columns[i].len);
    }
}

void chunk_builder_init(struct chunk_builder *builder)
{
    *builder = (struct chunk_builder){0};
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        /* This also gives the bytes columns an address, which chunk_item adds offsets to. */
        buffer_append_u32(&builder->columns[i], 0);
    }
    chunk_builder_clear(builder);
}

void chunk_builder_fini(struct chunk_builder *builder)
{
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        buffer_fini(&builder->columns[i]);
    }
}

void chunk_builder_clear(struct chunk_builder *builder)
{
    builder->count = 0;
    builder->columns[CHUNK_KEY_OFFSETS].len = 4;
    builder->columns[CHUNK_KEYS].len = 0;
    builder->columns[CHUNK_VALUE_OFFSETS].len = 4;
    builder->columns[CHUNK_VALUES].len = 0;
}

struct chunk chunk_builder_view(const struct chunk_builder *builder)
{
    struct chunk chunk = {.count = builder->count};
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        chunk.columns[i] = buffer_slice(&builder->columns[i]);
    }
    return chunk;
}
