/* The general combiner: groups emits and deletes by key, and sends them on as a sorted run. */
#pragma once

#include "api/common/records/merge.h"
#include "jit/combine/keymap.h"
#include "jit/combine/sort.h"

/* A key's values, in the order emitted. */
struct value_list {
    const struct keymap *map;
    uint32_t next;
};

bool value_list_next(struct value_list *list, struct slice *value);

/* Zero it, then set `op` or `for_reducer`; both may change whenever it is empty. */
struct collector {
    enum merge_operator op;
    /* Keeps every value apart, instead of folding them with `op`. */
    bool for_reducer;
    /* Its values are rows of one schema, with no text outside the key. */
    bool has_numeric_rows;
    struct keymap map;
    /*
     * While keys hardly ever repeat, looking them up only costs cache misses. Each emit then gets
     * an entry of its own, and the sort brings equal keys together.
     */
    bool skips_hashing;
    size_t calls;
    /* The length of the prefix that all its keys share. */
    size_t shared;
    struct sort_item *items;
    size_t item_capacity;
    struct merge merge;
};

void collector_emit(struct collector *collector, struct slice key, struct slice value);
void collector_delete(struct collector *collector, struct slice key);

/* The memory that its content takes, sorting included. */
static inline size_t collector_size(const struct collector *collector)
{
    return collector->map.used + collector->map.count * (2 * sizeof(struct sort_item) + 32);
}

/* `combine`, unless NULL, gets each key that has several values and writes what replaces them. */
void collector_flush(struct collector *collector,
                     void (*combine)(struct slice key, struct value_list values));
