#include "jit/lookup/prefetch.h"

#include <ctype.h>

/* Finding a field further in would cost as much as the cache misses do. */
enum {
    MAX_SEARCH = 1024
};

static bool points_into(struct slice part, struct slice whole)
{
    uintptr_t offset = (uintptr_t)part.data - (uintptr_t)whole.data;
    return offset < whole.len && part.len <= whole.len - offset;
}

/* Whether `delimiter` is on both sides of the field, where the text does not end, and not in it. */
static bool is_delimited(struct slice text, size_t start, size_t end, char delimiter)
{
    return (ispunct((unsigned char)delimiter) || isblank((unsigned char)delimiter)) &&
           (start == 0 || text.data[start - 1] == delimiter) &&
           memchr(text.data + start, delimiter, end - start) == NULL;
}

void prefetcher_learn(struct prefetcher *prefetcher, struct slice key, struct slice value,
                      struct slice wanted)
{
    struct slice text = points_into(wanted, key) ? key : value;
    size_t start = (uintptr_t)wanted.data - (uintptr_t)text.data;
    size_t end = start + wanted.len;
    if (!points_into(wanted, text) || end > MAX_SEARCH) {
        return;
    }
    *prefetcher = (struct prefetcher){.kind = wanted.len == text.len ? FIELD_WHOLE : FIELD_FIXED,
                                      .is_in_key = points_into(wanted, key),
                                      .position = start,
                                      .len = wanted.len};
    if (prefetcher->kind == FIELD_WHOLE) {
        return;
    }
    char delimiter = text.data[end < text.len ? end : start - 1];
    if (is_delimited(text, start, end, delimiter)) {
        prefetcher->kind = FIELD_DELIMITED;
        prefetcher->delimiter = delimiter;
        prefetcher->position = 0;
        for (size_t i = 0; i < start; i++) {
            prefetcher->position += text.data[i] == delimiter;
        }
    }
}

/* Empty if the record has no such field. */
static struct slice guess_key(const struct prefetcher *prefetcher, struct slice text)
{
    text.len = MIN(text.len, MAX_SEARCH);
    if (prefetcher->kind == FIELD_WHOLE) {
        return text;
    }
    if (prefetcher->kind == FIELD_FIXED) {
        bool fits = prefetcher->position + prefetcher->len <= text.len;
        return fits ? slice_of(text.data + prefetcher->position, prefetcher->len)
                    : slice_of(NULL, 0);
    }
    for (size_t i = 0; i < prefetcher->position; i++) {
        slice_cut(&text, prefetcher->delimiter);
    }
    return slice_cut(&text, prefetcher->delimiter);
}

void prefetcher_step(struct prefetcher *prefetcher, const struct lookup_index *index,
                     const struct chunk *records, size_t first)
{
    for (size_t i = 0; i < prefetcher->pending_count; i++) {
        const struct lookup_bucket *bucket = prefetcher->pending[i].bucket;
        unsigned slots = lookup_match(bucket, prefetcher->pending[i].hash);
        if (slots != 0) {
            const char *record =
                prefetcher->pending[i].part + bucket->offsets[__builtin_ctz(slots)];
            __builtin_prefetch(record);
            __builtin_prefetch(record + 31);
        }
    }
    size_t count = 0;
    size_t end =
        prefetcher->kind != FIELD_UNKNOWN ? MIN(first + PREFETCH_BATCH, records->count) : 0;
    for (size_t i = first; i < end; i++) {
        struct slice key = guess_key(prefetcher, prefetcher->is_in_key ? chunk_key(records, i)
                                                                       : chunk_value(records, i));
        if (key.len > 0) {
            const struct lookup_part *part =
                &index->parts[lookup_guess_part(index, slice_sort_word(key, index->shared))];
            uint64_t hash = lookup_hash(key, index->seed);
            prefetcher->pending[count].part = part->data;
            prefetcher->pending[count].bucket = lookup_first_bucket(part, hash);
            prefetcher->pending[count].hash = hash;
            __builtin_prefetch(prefetcher->pending[count++].bucket);
        }
    }
    prefetcher->pending_count = count;
}
