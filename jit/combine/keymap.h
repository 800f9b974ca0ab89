/*
 * A hash map from keys of any length to a few numbers, with all its bytes in one arena. A zeroed
 * map is empty. Adding to it moves the arena: keep offsets, not pointers.
 */
#pragma once

#include "api/common/base/buffer.h"

struct keymap_entry {
    /* Zero at first, and the owner's to use. */
    uint32_t fields[3];
    uint32_t key_len;
    char key[];
};

struct keymap {
    char *arena;
    size_t used;
    size_t arena_size;
    /* The high half of a key's hash, and its entry's offset. */
    uint64_t *slots;
    size_t slot_count;
    /* The entries' offsets, in the order added. */
    uint32_t *entries;
    size_t count;
    size_t entry_capacity;
};

/* The offset of the key's entry, which is added if it is new. */
uint32_t keymap_find(struct keymap *map, struct slice key);
/* Adds an entry that keymap_find will not find, which is much faster. */
uint32_t keymap_add(struct keymap *map, struct slice key);
/* The offset, never 0, of new bytes in the arena, aligned for uint32. */
uint32_t keymap_allocate(struct keymap *map, size_t size);
/* Keeps the memory. */
void keymap_clear(struct keymap *map);

static inline void *keymap_at(const struct keymap *map, uint32_t offset)
{
    return map->arena + offset;
}

static inline struct slice keymap_key(const struct keymap_entry *entry)
{
    return slice_of(entry->key, entry->key_len);
}
