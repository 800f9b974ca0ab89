#include "jit/combine/sort.h"

#include <sys/param.h>

enum {
    WORD_BYTES = 7,
    MORE = WORD_BYTES + 1,
    FEW = 24,
    MAX_DIGIT_BITS = 11,
    LOOK_AHEAD = 16
};

/* Seven key bytes, then how many of them are real, or MORE if the key goes on. */
static void load_words(struct sort_item *items, size_t count, size_t depth,
                       size_t (*length_of)(const char *key))
{
    for (size_t i = 0; i < count; i++) {
        if (i + LOOK_AHEAD < count) {
            __builtin_prefetch(items[i + LOOK_AHEAD].key - 1);
            __builtin_prefetch(items[i + LOOK_AHEAD].key + depth);
        }
        struct slice key = slice_of(items[i].key, length_of(items[i].key));
        items[i].word =
            (slice_sort_word(key, depth) & ~(uint64_t)0xFF) | MIN(key.len - depth, MORE);
    }
}

static void insertion_sort(struct sort_item *items, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        struct sort_item item = items[i];
        size_t at = i;
        for (; at > 0 && items[at - 1].word > item.word; at--) {
            items[at] = items[at - 1];
        }
        items[at] = item;
    }
}

/* Distributes by the highest bits in which the words differ, then sorts each bucket. */
static void sort_words(struct sort_item *items, struct sort_item *spare, size_t count)
{
    if (count <= FEW) {
        insertion_sort(items, count);
        return;
    }
    uint64_t differing = 0;
    bool sorted = true;
    for (size_t i = 1; i < count; i++) {
        differing |= items[i].word ^ items[0].word;
        sorted &= items[i - 1].word <= items[i].word;
    }
    if (sorted) {
        return;
    }
    int bits = MIN(64 - __builtin_clzll(count), MAX_DIGIT_BITS);
    int shift = MAX(64 - __builtin_clzll(differing) - bits, 0);
    size_t buckets = (size_t)1 << bits;
    uint32_t ends[1 << MAX_DIGIT_BITS];
    memset(ends, 0, buckets * sizeof *ends);
    for (size_t i = 0; i < count; i++) {
        ends[items[i].word >> shift & (buckets - 1)]++;
    }
    for (uint32_t bucket = 0, start = 0; bucket < buckets; bucket++) {
        uint32_t size = ends[bucket];
        ends[bucket] = start;
        start += size;
    }
    for (size_t i = 0; i < count; i++) {
        spare[ends[items[i].word >> shift & (buckets - 1)]++] = items[i];
    }
    memcpy(items, spare, count * sizeof *items);
    for (uint32_t bucket = 0, start = 0; bucket < buckets; start = ends[bucket++]) {
        if (ends[bucket] - start > 1) {
            sort_words(items + start, spare, ends[bucket] - start);
        }
    }
}

/* Goes on with the largest group of ties itself, so that it nests at most log2(count) deep. */
void sort_keys(struct sort_item *items, struct sort_item *spare, size_t count, size_t depth,
               size_t (*length_of)(const char *key))
{
    while (count > 1) {
        load_words(items, count, depth, length_of);
        sort_words(items, spare, count);
        depth += WORD_BYTES;
        struct sort_item *majority = items;
        size_t majority_count = 0;
        for (size_t start = 0, end = 1; start < count; start = end++) {
            while (end < count && items[end].word == items[start].word) {
                end++;
            }
            if (end - start < 2 || (items[start].word & 0xFF) != MORE) {
                continue;
            }
            if (end - start > count / 2) {
                majority = items + start;
                majority_count = end - start;
            } else {
                sort_keys(items + start, spare, end - start, depth, length_of);
            }
        }
        items = majority;
        count = majority_count;
    }
}
