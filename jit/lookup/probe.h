/*
 * Finds a key in a look-up index (jit/protocol/lookup_index.h). The common case is inlined into
 * mappers, and is kept short, since every first run of a mapper pays for compiling it.
 */
#pragma once

#include <emmintrin.h>

#include "jit/protocol/lookup_index.h"

struct lookup_part {
    const char *data;
    uint32_t bucket_count;
};

/* An index as one worker has it mapped. */
struct lookup_index {
    uint32_t table;
    uint64_t seed;
    size_t part_count;
    struct lookup_part *parts;
    /* The first part's is below all keys, whatever it says. */
    struct slice *first_keys;
    /* The other first keys have this many bytes in common, and these sort words after them. */
    size_t shared;
    uint64_t *first_words;
};

/* What the inlined code shares with the worker. */
struct lookup_state {
    /* That of the last table that was asked for, or NULL. */
    const struct lookup_index *index;
    uint64_t calls;
};

/* The last part whose first word is not above this one. It takes no branch on the word. */
static inline size_t lookup_guess_part(const struct lookup_index *index, uint64_t word)
{
    size_t low = 0;
    for (size_t count = index->part_count; count > 1; count -= count / 2) {
        low += index->first_words[low + count / 2] <= word ? count / 2 : 0;
    }
    return low;
}

static inline const struct lookup_bucket *lookup_first_bucket(const struct lookup_part *part,
                                                              uint64_t hash)
{
    return (const struct lookup_bucket *)part->data + lookup_home(hash, part->bucket_count);
}

/* A bit for each slot that has the hash's tag. */
static inline unsigned lookup_match(const struct lookup_bucket *bucket, uint64_t hash)
{
    __m128i tags = _mm_loadu_si128((const void *)bucket->tags);
    return (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(tags, _mm_set1_epi8((char)lookup_tag(hash))));
}

static inline struct slice lookup_key_of(const char *record)
{
    return slice_of(record + LOOKUP_RECORD_HEADER, (uint16_t)load_u32(record));
}

/* Its length is LOOKUP_TOO_LONG if the index does not have it. */
static inline struct slice lookup_value_of(const char *record)
{
    struct slice key = lookup_key_of(record);
    return slice_of(key.data + key.len, load_u32(record) >> 16);
}

/*
 * The record of a key of 8 to 16 bytes, if it is in the first place to look. NULL says nothing
 * about whether the table has the key.
 */
static inline const char *lookup_try(const struct lookup_index *index, struct slice key)
{
    if (key.len - 8 > 8 || key.len < index->shared + 8) {
        return NULL;
    }
    uint64_t word = __builtin_bswap64(load_u64(key.data + index->shared));
    const struct lookup_part *part = &index->parts[lookup_guess_part(index, word)];
    uint64_t hash = lookup_hash(key, index->seed);
    const struct lookup_bucket *bucket = lookup_first_bucket(part, hash);
    unsigned slots = lookup_match(bucket, hash);
    if (slots == 0) {
        return NULL;
    }
    const char *record = part->data + bucket->offsets[__builtin_ctz(slots)];
    struct slice present = lookup_key_of(record);
    bool is_same = present.len == key.len && load_u64(present.data) == load_u64(key.data) &&
                   load_u64(present.data + key.len - 8) == load_u64(key.data + key.len - 8);
    return is_same ? record : NULL;
}
