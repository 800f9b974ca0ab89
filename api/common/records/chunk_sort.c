#include "api/common/records/chunk_sort.h"

/* Records with one key keep their order. */
static int compare_entries(const void *a, const void *b, void *chunk)
{
    uint32_t x = ((const struct sort_entry *)a)->index;
    uint32_t y = ((const struct sort_entry *)b)->index;
    int order = slice_compare(chunk_key(chunk, x), chunk_key(chunk, y));
    return order != 0 ? order : (x > y) - (x < y);
}

static bool is_sorted(const struct chunk *chunk)
{
    for (uint32_t i = 1; i < chunk->count; i++) {
        struct slice before = chunk_key(chunk, i - 1);
        struct slice key = chunk_key(chunk, i);
        uint64_t word_before = slice_sort_word(before, 0);
        uint64_t word = slice_sort_word(key, 0);
        if (word_before > word || (word_before == word && slice_compare(before, key) > 0)) {
            return false;
        }
    }
    return true;
}

/* A radix sort from the lowest byte up. Its passes are even in number, so it ends in `entries`. */
static void sort_by_word(struct sort_entry *entries, struct sort_entry *spare, size_t count)
{
    for (unsigned shift = 0; shift < 64; shift += 8) {
        size_t places[256] = {0};
        for (size_t i = 0; i < count; i++) {
            places[entries[i].word >> shift & 255]++;
        }
        for (size_t byte = 0, start = 0; byte < COUNT_OF(places); byte++) {
            size_t alike = places[byte];
            places[byte] = start;
            start += alike;
        }
        for (size_t i = 0; i < count; i++) {
            spare[places[entries[i].word >> shift & 255]++] = entries[i];
        }
        struct sort_entry *sorted = spare;
        spare = entries;
        entries = sorted;
    }
}

struct sort_entry *chunk_sort(const struct chunk *chunk)
{
    if (is_sorted(chunk)) {
        return NULL;
    }
    struct slice prefix = chunk_key(chunk, 0);
    for (uint32_t i = 1; i < chunk->count; i++) {
        prefix.len = slice_common_prefix(prefix, chunk_key(chunk, i));
    }
    struct sort_entry *entries = memory_new(2 * (size_t)chunk->count, sizeof *entries);
    for (uint32_t i = 0; i < chunk->count; i++) {
        entries[i] = (struct sort_entry){slice_sort_word(chunk_key(chunk, i), prefix.len), i};
    }
    sort_by_word(entries, entries + chunk->count, chunk->count);
    for (size_t start = 0, end = 0; start < chunk->count; start = end) {
        while (end < chunk->count && entries[end].word == entries[start].word) {
            end++;
        }
        if (end - start > 1) {
            qsort_r(entries + start, end - start, sizeof *entries, compare_entries, (void *)chunk);
        }
    }
    return entries;
}
