/*
 * The index of a look-up table, which the daemon builds and its workers probe in shared memory.
 *
 * The table is cut by key into parts of a few megabytes, so that threads can build them apart, in
 * the processor's cache, and write them out in order. A part is a hash table: buckets, then
 * records. A record is the lengths of its key and value, as two uint16, then the key and the value.
 */
#pragma once

#include "api/common/base/slice.h"

enum {
    LOOKUP_BUCKET_SLOTS = 12,
    LOOKUP_RECORD_HEADER = 4,
    /* A key this long is left out. A value this long is too, and has this as its length. */
    LOOKUP_TOO_LONG = UINT16_MAX
};

/* One cache line. If it is full, its records go on in the next; the last one is never full. */
struct lookup_bucket {
    /* A byte of each record's hash; 0 for a free slot. The slots fill from the first. */
    uint8_t tags[16];
    /* From the start of the part. */
    uint32_t offsets[LOOKUP_BUCKET_SLOTS];
};

/* Parts go into memory until the job's budget is spent, and then into a file. */
enum lookup_region {
    LOOKUP_IN_MEMORY,
    LOOKUP_ON_DISK,
    LOOKUP_REGIONS
};

/* With ORDER_REGION. */
struct region_order {
    uint64_t size;
    uint64_t region;
};

/* ORDER_INDEX starts with this. Each part follows as a lookup_place and its sized first key. */
struct index_order {
    uint64_t seed;
    uint32_t table;
    uint32_t part_count;
};

struct lookup_place {
    uint64_t offset;
    uint32_t region;
    /* Those that hashes point to. 0 if the part could not be built: ask the daemon for its keys. */
    uint32_t bucket_count;
};

/* Two words that are the same for two keys of one length, up to 16, only if the keys are. */
static inline void lookup_words(struct slice key, uint64_t words[2])
{
    const uint8_t *bytes = (const uint8_t *)key.data;
    if (__builtin_expect(key.len >= 8, 1)) {
        words[0] = load_u64(bytes);
        words[1] = load_u64(bytes + key.len - 8);
    } else if (key.len >= 4) {
        words[0] = load_u32(bytes);
        words[1] = load_u32(bytes + key.len - 4);
    } else {
        words[0] = bytes[0] | (uint64_t)bytes[key.len / 2] << 8;
        words[1] = bytes[key.len - 1];
    }
}

static inline uint64_t lookup_mix(uint64_t a, uint64_t b)
{
    __uint128_t product = (__uint128_t)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

/* The seed is random, so that nobody can fill a table with keys that collide. */
static inline uint64_t lookup_hash(struct slice key, uint64_t seed)
{
    uint64_t state = lookup_mix(seed ^ key.len, 0x9E3779B97F4A7C15);
    size_t at = 0;
    for (; at + 16 < key.len; at += 16) {
        state = lookup_mix(load_u64(key.data + at) ^ seed, load_u64(key.data + at + 8) ^ state);
    }
    uint64_t words[2];
    lookup_words(slice_after(key, at), words);
    return lookup_mix(lookup_mix(words[0] ^ seed, words[1] ^ state), 0xD6E8FEB86659FD93);
}

static inline size_t lookup_home(uint64_t hash, uint32_t bucket_count)
{
    return (hash >> 32) * bucket_count >> 32;
}

static inline uint8_t lookup_tag(uint64_t hash)
{
    return (uint8_t)hash != 0 ? (uint8_t)hash : 1;
}
