#include "jobd/jobs/lookup/lookup_part.h"

enum {
    /* Of a bucket's 12 slots. About one key in twenty-five then overflows into the next bucket. */
    MEAN_FILL = 8,
    FIRST_SPARE_BUCKETS = 4
};

/* Takes a slot in the key's bucket or a later one. False if that would fill the last bucket. */
static bool insert(struct lookup_bucket *buckets, uint8_t *fills, size_t total, size_t home,
                   uint8_t tag, size_t offset)
{
    size_t at = home;
    while (fills[at] == LOOKUP_BUCKET_SLOTS) {
        at++;
    }
    buckets[at].tags[fills[at]] = tag;
    buckets[at].offsets[fills[at]++] = (uint32_t)offset;
    return at + 1 < total || fills[at] < LOOKUP_BUCKET_SLOTS;
}

static bool try_to_build(const struct chunk *records, uint64_t seed, uint32_t bucket_count,
                         size_t total, struct buffer *part)
{
    size_t offset = total * sizeof(struct lookup_bucket);
    part->len = 0;
    char *data = buffer_extend(part, offset + LOOKUP_RECORD_HEADER * (size_t)records->count +
                                         chunk_payload_size(records));
    memset(data, 0, offset);
    uint8_t *fills = memory_new(total, sizeof *fills);
    bool ok = true;
    for (size_t i = 0; ok && i < records->count; i++) {
        struct slice key = chunk_key(records, i);
        struct slice value = chunk_value(records, i);
        if (key.len >= LOOKUP_TOO_LONG) {
            continue;
        }
        uint64_t hash = lookup_hash(key, seed);
        ok = insert((struct lookup_bucket *)data, fills, total, lookup_home(hash, bucket_count),
                    lookup_tag(hash), offset);
        uint16_t lengths[] = {(uint16_t)key.len, (uint16_t)MIN(value.len, LOOKUP_TOO_LONG)};
        char *end = mempcpy(data + offset, lengths, sizeof lengths);
        end = mempcpy(end, key.data, key.len);
        end = mempcpy(end, value.data, value.len < LOOKUP_TOO_LONG ? value.len : 0);
        offset = (size_t)(end - data);
    }
    free(fills);
    part->len = offset;
    return ok;
}

/* Overflow from the last buckets goes into spare ones. It is rare that the first few are too few.
 */
uint32_t lookup_part_build(const struct chunk *records, uint64_t seed, struct buffer *part)
{
    uint32_t bucket_count = records->count / MEAN_FILL + 1;
    for (size_t spare = FIRST_SPARE_BUCKETS;
         !try_to_build(records, seed, bucket_count, bucket_count + spare, part);) {
        spare *= 4;
    }
    return bucket_count;
}
