#include "api/gateway/batch/key_set.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "api/common/base/memory.h"

enum {
    SLOTS = 4096,
    /* A set with this many claims every key. */
    FULL = SLOTS / 2,
};

/* A slot is taken if it has the set's present generation. */
struct key_set {
    uint64_t generation;
    size_t count;
    struct {
        uint64_t hash;
        uint64_t generation;
    } slots[SLOTS];
};

struct key_set *key_set_new(void)
{
    struct key_set *set = memory_new(1, sizeof *set);
    key_set_clear(set);
    return set;
}

void key_set_clear(struct key_set *set)
{
    set->generation++;
    set->count = 0;
}

static uint64_t hash_of(struct slice key)
{
    return key.len == 0 ? 0 : XXH3_64bits(key.data, key.len);
}

static size_t find(const struct key_set *set, uint64_t hash)
{
    size_t at = hash % SLOTS;
    while (set->slots[at].generation == set->generation && set->slots[at].hash != hash) {
        at = (at + 1) % SLOTS;
    }
    return at;
}

void key_set_add(struct key_set *set, struct slice key)
{
    if (set->count < FULL) {
        uint64_t hash = hash_of(key);
        size_t at = find(set, hash);
        set->slots[at].hash = hash;
        set->slots[at].generation = set->generation;
        set->count++;
    }
}

bool key_set_has(const struct key_set *set, struct slice key)
{
    return set->count == FULL ||
           (set->count > 0 && set->slots[find(set, hash_of(key))].generation == set->generation);
}
