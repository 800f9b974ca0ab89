#include "jit/combine/collector.h"

#include "api/common/records/row.h"
#include "jit/combine/pages.h"
#include "jit/combine/run_writer.h"

/* The fields of a key's entry. */
enum {
    FIRST,
    LAST,
    DELETED
};
enum {
    LOOK_AHEAD = 12
};

struct value {
    uint32_t next;
    uint32_t len;
    char bytes[];
};

bool value_list_next(struct value_list *list, struct slice *value)
{
    if (list->next == 0) {
        return false;
    }
    const struct value *stored = keymap_at(list->map, list->next);
    *value = slice_of(stored->bytes, stored->len);
    list->next = stored->next;
    return true;
}

/* Folds a value into the key's last one where that takes no more room. */
static bool fold_in_place(const struct collector *collector, struct value *last, struct slice value)
{
    if (collector->for_reducer) {
        return false;
    }
    if (merge_is_numeric(collector->op)) {
        uint64_t number = merge_numbers(collector->op, load_u64(last->bytes), load_u64(value.data));
        memcpy(last->bytes, &number, sizeof number);
        return true;
    }
    if (collector->has_numeric_rows) {
        row_merge_numbers(last->bytes, value);
        return true;
    }
    if (collector->op != MERGE_REPLACE || value.len > last->len) {
        return false;
    }
    last->len = (uint32_t)value.len;
    if (value.len > 0) {
        memcpy(last->bytes, value.data, value.len);
    }
    return true;
}

static uint32_t entry_for(struct collector *collector, struct slice key)
{
    struct keymap *map = &collector->map;
    collector->calls++;
    if (map->count == 0) {
        collector->shared = key.len;
    } else {
        struct slice prefix = keymap_key(keymap_at(map, map->entries[0]));
        prefix.len = collector->shared;
        if (!slice_starts_with(key, prefix)) {
            collector->shared = slice_common_prefix(key, prefix);
        }
    }
    return collector->skips_hashing ? keymap_add(map, key) : keymap_find(map, key);
}

void collector_emit(struct collector *collector, struct slice key, struct slice value)
{
    struct keymap *map = &collector->map;
    uint32_t entry_offset = entry_for(collector, key);
    uint32_t last = ((struct keymap_entry *)keymap_at(map, entry_offset))->fields[LAST];
    if (last != 0 && fold_in_place(collector, keymap_at(map, last), value)) {
        return;
    }
    uint32_t offset = keymap_allocate(map, sizeof(struct value) + value.len);
    struct value *added = keymap_at(map, offset);
    *added = (struct value){.len = (uint32_t)value.len};
    if (value.len > 0) {
        memcpy(added->bytes, value.data, value.len);
    }
    struct keymap_entry *entry = keymap_at(map, entry_offset);
    if (last == 0 || (collector->op == MERGE_REPLACE && !collector->for_reducer)) {
        entry->fields[FIRST] = offset;
    } else {
        ((struct value *)keymap_at(map, last))->next = offset;
    }
    entry->fields[LAST] = offset;
}

void collector_delete(struct collector *collector, struct slice key)
{
    uint32_t offset = entry_for(collector, key);
    struct keymap_entry *entry = keymap_at(&collector->map, offset);
    entry->fields[FIRST] = 0;
    entry->fields[LAST] = 0;
    entry->fields[DELETED] = true;
}

static struct keymap_entry *entry_of(const char *key)
{
    return (struct keymap_entry *)(key - offsetof(struct keymap_entry, key));
}

static size_t key_length(const char *key)
{
    return entry_of(key)->key_len;
}

static bool next_is_small(const struct value_list *values)
{
    return values->next != 0 &&
           ((const struct value *)keymap_at(values->map, values->next))->len < CHANGE_BLOCK_SIZE;
}

/* Folds as many values into each operand as a block has room for. A large one is not copied. */
static void write_folded(struct collector *collector, struct slice key, struct value_list values)
{
    struct merge *merge = &collector->merge;
    for (struct slice value; value_list_next(&values, &value);) {
        if (value.len < CHANGE_BLOCK_SIZE) {
            merge_start(merge, collector->op, MERGE_TO_OPERAND);
            merge_add(merge, value);
            while (merge->value.len < CHANGE_BLOCK_SIZE && next_is_small(&values)) {
                value_list_next(&values, &value);
                merge_add(merge, value);
            }
            value = merge_result(merge);
        }
        run_writer_add((struct change){CHANGE_EMIT, key, value});
    }
}

static void write_entry(struct collector *collector, const struct keymap_entry *entry,
                        void (*combine)(struct slice key, struct value_list values))
{
    struct slice key = keymap_key(entry);
    if (entry->fields[DELETED]) {
        run_writer_add((struct change){.kind = CHANGE_DELETE, .key = key});
    }
    struct value_list values = {&collector->map, entry->fields[FIRST]};
    bool several = entry->fields[FIRST] != entry->fields[LAST];
    if (several && combine != NULL) {
        combine(key, values);
    } else if (several && !collector->for_reducer && merge_is_associative(collector->op)) {
        write_folded(collector, key, values);
    } else {
        for (struct slice value; value_list_next(&values, &value);) {
            run_writer_add((struct change){CHANGE_EMIT, key, value});
        }
    }
}

/* Puts what an earlier entry of the same key holds in front of what a later one does. */
static void join_entries(const struct collector *collector, const struct keymap_entry *earlier,
                         struct keymap_entry *later)
{
    if (later->fields[DELETED]) {
        return;
    }
    later->fields[DELETED] = earlier->fields[DELETED];
    if (earlier->fields[LAST] != 0) {
        ((struct value *)keymap_at(&collector->map, earlier->fields[LAST]))->next =
            later->fields[FIRST];
        later->fields[FIRST] = earlier->fields[FIRST];
    }
}

void collector_flush(struct collector *collector,
                     void (*combine)(struct slice key, struct value_list values))
{
    struct keymap *map = &collector->map;
    if (2 * map->count > collector->item_capacity) {
        pages_free(collector->items, collector->item_capacity * sizeof *collector->items);
        collector->item_capacity = 2 * map->count + map->count / 4;
        collector->items = pages_new(collector->item_capacity * sizeof *collector->items);
    }
    struct sort_item *items = collector->items;
    if (map->count == 0) {
        return;
    }
    for (size_t i = 0; i < map->count; i++) {
        items[i].key = ((const struct keymap_entry *)keymap_at(map, map->entries[i]))->key;
    }
    sort_keys(items, items + map->count, map->count, collector->shared, key_length);
    size_t distinct = 0;
    for (size_t i = 0; i < map->count; i++) {
        for (size_t line = 0; line < 3 && i + LOOK_AHEAD < map->count; line++) {
            __builtin_prefetch((const char *)entry_of(items[i + LOOK_AHEAD].key) + 64 * line);
        }
        struct keymap_entry *entry = entry_of(items[i].key);
        if (collector->skips_hashing && i + 1 < map->count &&
            slice_equal(keymap_key(entry), keymap_key(entry_of(items[i + 1].key)))) {
            join_entries(collector, entry, entry_of(items[i + 1].key));
        } else {
            write_entry(collector, entry, combine);
            distinct++;
        }
    }
    run_writer_end();
    keymap_clear(map);
    collector->skips_hashing = distinct > collector->calls - collector->calls / 4;
    collector->calls = 0;
}
