#include "storage/columns/dictionary.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "api/common/records/chunk_sort.h"
#include "api/common/records/vector.h"

static struct slice text_of(const struct chunk_builder *distinct, size_t code)
{
    return chunk_item(buffer_slice(&distinct->columns[CHUNK_KEY_OFFSETS]),
                      buffer_slice(&distinct->columns[CHUNK_KEYS]), code - 1);
}

/* A table of twice as many slots as rows never fills, and few texts touch little of it. */
void dictionary_gather(const struct chunk *texts, int64_t *codes, struct chunk_builder *distinct)
{
    size_t mask = ((size_t)4 << (63 - __builtin_clzll(texts->count | 1))) - 1;
    /* A code, and above the mask some more bits of its text's hash. */
    uint32_t *slots = memory_new(mask + 1, sizeof *slots);
    for (uint32_t row = 0; row < texts->count; row++) {
        if (codes[row] == 0) {
            continue;
        }
        struct slice text = chunk_key(texts, row);
        uint64_t hash = XXH3_64bits(text.len > 0 ? text.data : "", text.len);
        uint32_t tag = (uint32_t)(hash >> 32) & ~(uint32_t)mask;
        size_t at = hash & mask;
        while (slots[at] != 0 && ((slots[at] & ~(uint32_t)mask) != tag ||
                                  !slice_equal(text_of(distinct, slots[at] & mask), text))) {
            at = (at + 1) & mask;
        }
        if (slots[at] == 0) {
            chunk_builder_add(distinct, text, slice_of(NULL, 0));
            slots[at] = tag | distinct->count;
        }
        codes[row] = (int64_t)(slots[at] & mask);
    }
    free(slots);
}

void dictionary_append(struct buffer *out, const struct chunk *distinct, int64_t *codes,
                       size_t count)
{
    size_t entries = distinct->count;
    struct sort_entry *order = chunk_sort(distinct);
    int64_t *ranks = memory_new(3 * entries + 1, sizeof *ranks);
    int64_t *shares = ranks + entries + 1;
    int64_t *additions = shares + entries;
    struct buffer added = {0};
    struct slice before = {0};
    for (size_t place = 0; place < entries; place++) {
        size_t index = chunk_sort_index(order, place);
        struct slice text = chunk_key(distinct, index);
        size_t shared = slice_common_prefix(before, text);
        ranks[index + 1] = (int64_t)place + 1;
        shares[place] = (int64_t)shared;
        additions[place] = (int64_t)(text.len - shared);
        buffer_append(&added, slice_after(text, shared));
        before = text;
    }
    for (size_t row = 0; row < count; row++) {
        codes[row] = ranks[codes[row]];
    }
    packed_append(out, codes, count);
    packed_append(out, shares, entries);
    packed_append(out, additions, entries);
    buffer_append(out, buffer_slice(&added));
    memset(buffer_extend(out, VECTOR_TEXT_PADDING), 0, VECTOR_TEXT_PADDING);
    buffer_fini(&added);
    free(ranks);
    free(order);
}
