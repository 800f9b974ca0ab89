#include "jit/lookup/index.h"

#include "jit/sandbox/allowance.h"
#include "jit/sandbox/port.h"

/* Of the index that is arriving. */
static const char *regions[LOOKUP_REGIONS];
/* What a part that is missing points to, so that lookup_try need not check for one. */
static const struct lookup_bucket no_bucket;

void index_map_region(struct slice payload)
{
    struct region_order order;
    memcpy(&order, payload.data, sizeof order);
    /* This may take long, and is not the mapper's time. */
    uint32_t callback = port_status->callback;
    port_status->callback = CALLBACK_NONE;
    regions[order.region] = port_map_received(order.size, order.region == LOOKUP_IN_MEMORY);
    port_status->callback = callback;
}

struct lookup_index *index_new(struct slice payload)
{
    struct index_order order;
    memcpy(&order, payload.data, sizeof order);
    size_t count = order.part_count;
    allowance_take(2 * payload.len);
    struct lookup_index *index = memory_new(1, sizeof *index);
    *index = (struct lookup_index){.table = order.table,
                                   .seed = order.seed,
                                   .part_count = count,
                                   .parts = memory_new(count, sizeof *index->parts),
                                   .first_keys = memory_new(count, sizeof *index->first_keys),
                                   .first_words = memory_new(count, sizeof *index->first_words)};
    struct slice rest = slice_of(memory_copy(payload) + sizeof order, payload.len - sizeof order);
    for (size_t i = 0; i < count; i++) {
        struct lookup_place place;
        memcpy(&place, rest.data, sizeof place);
        rest = slice_after(rest, sizeof place);
        slice_take_sized(&rest, &index->first_keys[i]);
        const char *data = place.bucket_count > 0 ? regions[place.region] + place.offset
                                                  : (const char *)&no_bucket;
        index->parts[i] = (struct lookup_part){data, place.bucket_count};
    }
    /* With one first key, all of it would be in common, and few keys would have that. */
    if (count > 2) {
        index->shared = slice_common_prefix(index->first_keys[1], index->first_keys[count - 1]);
    }
    for (size_t i = 1; i < count; i++) {
        index->first_words[i] = slice_sort_word(index->first_keys[i], index->shared);
    }
    return index;
}

/* The words decide, unless the key ties with one, or lacks the bytes that they have in common. */
static const struct lookup_part *find_part(const struct lookup_index *index, struct slice key)
{
    uint64_t word = slice_sort_word(key, index->shared);
    size_t low = lookup_guess_part(index, word);
    if (index->first_words[low] != word &&
        (index->shared == 0 ||
         slice_starts_with(key, slice_of(index->first_keys[1].data, index->shared)))) {
        return &index->parts[low];
    }
    low = 0;
    for (size_t count = index->part_count; count > 1; count -= count / 2) {
        low += slice_compare(index->first_keys[low + count / 2], key) <= 0 ? count / 2 : 0;
    }
    return &index->parts[low];
}

static const char *find_record(const struct lookup_part *part, struct slice key, uint64_t hash)
{
    for (const struct lookup_bucket *bucket = lookup_first_bucket(part, hash);; bucket++) {
        for (unsigned slots = lookup_match(bucket, hash); slots != 0; slots &= slots - 1) {
            const char *record = part->data + bucket->offsets[__builtin_ctz(slots)];
            if (slice_equal(lookup_key_of(record), key)) {
                return record;
            }
        }
        if (bucket->tags[LOOKUP_BUCKET_SLOTS - 1] == 0) {
            return NULL;
        }
    }
}

bool index_find(const struct lookup_index *index, struct slice key, struct slice *value)
{
    const struct lookup_part *part = find_part(index, key);
    if (part->bucket_count == 0 || key.len >= LOOKUP_TOO_LONG) {
        return false;
    }
    const char *record = find_record(part, key, lookup_hash(key, index->seed));
    *value = record != NULL ? lookup_value_of(record) : slice_of(NULL, 0);
    return value->len != LOOKUP_TOO_LONG;
}
