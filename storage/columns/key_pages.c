#include "storage/columns/key_pages.h"

#include "storage/columns/copy_region.h"
#include "storage/sst/format.h"

enum {
    PAGE_ROWS = 128,
    /* A shorter run is not worth a record in the index. */
    LEAST_RUN = 32
};

static uint64_t last_word(struct slice key)
{
    return __builtin_bswap64(load_u64(key.data + key.len - sizeof(uint64_t)));
}

static bool follows(struct slice before, struct slice key)
{
    return key.len == before.len && key.len >= sizeof(uint64_t) &&
           last_word(key) - 1 == last_word(before) &&
           memcmp(key.data, before.data, key.len - sizeof(uint64_t)) == 0;
}

static uint32_t end_of_run(const struct chunk *rows, uint32_t first)
{
    uint32_t end = first + 1;
    while (end < rows->count && follows(chunk_key(rows, end - 1), chunk_key(rows, end))) {
        end++;
    }
    return end;
}

static void append_keys(const struct chunk *rows, uint32_t first, uint32_t end, struct buffer *out)
{
    for (uint32_t row = first + 1; row < end; row++) {
        struct slice key = chunk_key(rows, row);
        size_t shared = slice_common_prefix(chunk_key(rows, row - 1), key);
        sst_append_varint(out, shared);
        sst_append_varint(out, key.len - shared);
        buffer_append(out, slice_after(key, shared));
    }
}

void key_pages_make(const struct chunk *rows, struct chunk_builder *index, struct buffer *pages)
{
    for (uint32_t first = 0, end; first < rows->count; first = end) {
        struct key_page page = {.first_row = first, .offset = (uint32_t)pages->len};
        end = end_of_run(rows, first);
        if (end - first < LEAST_RUN && end < rows->count) {
            end = MIN(first + PAGE_ROWS, rows->count);
            append_keys(rows, first, end, pages);
            struct slice bytes = slice_after(buffer_slice(pages), page.offset);
            page.size = (uint32_t)bytes.len;
            page.checksum = copy_checksum(bytes, 0);
        }
        page.rows = end - first;
        chunk_builder_add(index, chunk_key(rows, first), slice_of(&page, sizeof page));
    }
}

struct key_page key_page_at(const struct chunk *index, size_t page)
{
    struct key_page found;
    memcpy(&found, chunk_value(index, page).data, sizeof found);
    return found;
}

void key_page_read(struct slice first_key, struct slice bytes, struct chunk_builder *keys)
{
    struct buffer key = {0};
    buffer_set(&key, first_key);
    chunk_builder_add(keys, first_key, slice_of(NULL, 0));
    for (uint64_t shared, added;
         sst_take_varint(&bytes, &shared) && sst_take_varint(&bytes, &added);
         bytes = slice_after(bytes, added)) {
        key.len = shared;
        memcpy(buffer_extend(&key, added), bytes.data, added);
        chunk_builder_add(keys, buffer_slice(&key), slice_of(NULL, 0));
    }
    buffer_fini(&key);
}

void key_page_count_up(struct slice first_key, uint32_t count, struct buffer *key)
{
    buffer_set(key, first_key);
    if (count > 0) {
        uint64_t word = __builtin_bswap64(last_word(first_key) + count);
        memcpy(key->data + key->len - sizeof word, &word, sizeof word);
    }
}
