#include "jit/combine/keymap.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "jit/combine/pages.h"

#define ALIGNMENT sizeof(uint32_t)
enum {
    FIRST_SLOT_COUNT = 512,
    FIRST_ENTRY_CAPACITY = 1024
};

uint32_t keymap_allocate(struct keymap *map, size_t size)
{
    size_t offset = MAX(map->used, ALIGNMENT);
    map->used = offset + roundup(size, ALIGNMENT);
    if (map->used > map->arena_size) {
        if (map->used > UINT32_MAX) {
            memory_exhausted();
        }
        size_t grown = map->used + MAX(map->used / 4, 64 * KIB);
        map->arena = pages_grow(map->arena, map->arena_size, grown);
        map->arena_size = grown;
    }
    return (uint32_t)offset;
}

static size_t home_of(const struct keymap *map, uint64_t hash)
{
    return (hash >> 32) * map->slot_count >> 32;
}

static void grow_slots(struct keymap *map)
{
    uint64_t *old = map->slots;
    size_t old_count = map->slot_count;
    map->slot_count = MAX(2 * old_count, FIRST_SLOT_COUNT);
    map->slots = pages_new(map->slot_count * sizeof *map->slots);
    for (size_t i = 0; i < old_count; i++) {
        if (old[i] != 0) {
            size_t at = home_of(map, old[i]);
            while (map->slots[at] != 0) {
                at = (at + 1) & (map->slot_count - 1);
            }
            map->slots[at] = old[i];
        }
    }
    pages_free(old, old_count * sizeof *old);
}

uint32_t keymap_add(struct keymap *map, struct slice key)
{
    uint32_t offset = keymap_allocate(map, sizeof(struct keymap_entry) + key.len);
    struct keymap_entry *entry = keymap_at(map, offset);
    *entry = (struct keymap_entry){.key_len = (uint32_t)key.len};
    memcpy(entry->key, key.data, key.len);
    if (map->count == map->entry_capacity) {
        map->entry_capacity = MAX(2 * map->count, FIRST_ENTRY_CAPACITY);
        map->entries = pages_grow(map->entries, map->count * sizeof offset,
                                  map->entry_capacity * sizeof offset);
    }
    map->entries[map->count++] = offset;
    return offset;
}

uint32_t keymap_find(struct keymap *map, struct slice key)
{
    if (map->count >= map->slot_count / 2) {
        grow_slots(map);
    }
    uint64_t hash = XXH3_64bits(key.data, key.len) & ~(uint64_t)UINT32_MAX;
    for (size_t at = home_of(map, hash);; at = (at + 1) & (map->slot_count - 1)) {
        uint64_t slot = map->slots[at];
        if (slot == 0) {
            uint32_t offset = keymap_add(map, key);
            map->slots[at] = hash | offset;
            return offset;
        }
        if ((slot ^ hash) >> 32 == 0 &&
            slice_equal(keymap_key(keymap_at(map, (uint32_t)slot)), key)) {
            return (uint32_t)slot;
        }
    }
}

void keymap_clear(struct keymap *map)
{
    if (map->count > 0 && map->slots != NULL) {
        memset(map->slots, 0, map->slot_count * sizeof *map->slots);
    }
    map->count = 0;
    map->used = 0;
}
