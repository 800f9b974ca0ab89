#include "jit/combine/slot_table.h"

#include "api/common/base/buffer.h"
#include "jit/combine/pages.h"

enum {
    FIRST_CAPACITY = 1024,
    SPARE_SLOTS = 4 * AGGREGATOR_QUEUE
};

static size_t bytes_for(const struct slot_table *table, size_t capacity)
{
    return (capacity + SPARE_SLOTS) * table->width * sizeof(uint64_t);
}

void slot_table_init(struct slot_table *table, size_t width, size_t budget)
{
    *table = (struct slot_table){.width = width, .budget = budget, .capacity = FIRST_CAPACITY};
    table->shift = (unsigned)__builtin_clzll(FIRST_CAPACITY) + 1;
    table->slots = pages_new(bytes_for(table, FIRST_CAPACITY));
}

static inline void place(uint64_t *home, const uint64_t *item, size_t width)
{
    while (home[1] != 0) {
        home += width;
    }
    slot_copy(home, item, width);
}

/*
 * Doubles the table in place, since fresh memory is slow to touch. A key's new home is about twice
 * its old one. So going from the end, a key moves into the part that is already done; the few near
 * the start that would not are set aside until all is.
 */
static void grow(struct slot_table *table)
{
    size_t width = table->width;
    size_t old_words = (table->capacity + SPARE_SLOTS) * width;
    size_t old_bytes = bytes_for(table, table->capacity);
    table->capacity *= 2;
    table->slots = pages_grow(table->slots, old_bytes, bytes_for(table, table->capacity));
    table->shift--;
    /* A copy, which the compiler knows that no store to a slot can change. */
    const struct slot_table grown = *table;
    struct buffer aside = {0};
    for (uint64_t *slot = grown.slots + old_words; slot > grown.slots;) {
        slot -= width;
        if (slot[1] == 0) {
            continue;
        }
        uint64_t *home = slot_table_home(&grown, slot, width);
        if (home > slot) {
            place(home, slot, width);
        } else {
            buffer_append(&aside, slice_of(slot, width * sizeof *slot));
        }
        slot[1] = 0;
    }
    for (size_t at = 0; at < aside.len; at += width * sizeof(uint64_t)) {
        const uint64_t *item = (const uint64_t *)(aside.data + at);
        place(slot_table_home(&grown, item, width), item, width);
    }
    buffer_fini(&aside);
}

bool slot_table_make_room(struct slot_table *table)
{
    size_t last_safe = table->capacity + SPARE_SLOTS - AGGREGATOR_QUEUE - 1;
    if (table->slots[last_safe * table->width + 1] != 0) {
        return false;
    }
    if (table->count <= table->capacity / 2) {
        return true;
    }
    if (bytes_for(table, 2 * table->capacity) > table->budget) {
        return false;
    }
    grow(table);
    return true;
}

/* The table is at most about half full, so it has room to be sorted in. */
void slot_table_sort(struct slot_table *table)
{
    size_t width = table->width;
    const uint64_t *end = table->slots + table->count * width;
    for (uint64_t *from = table->slots, *to = from; to < end; from += width) {
        size_t step = from[1] != 0 ? width : 0;
        slot_copy(to, from, width);
        to += step;
    }
    slot_run_sort(table->slots, table->count, width);
}

void slot_table_clear(struct slot_table *table)
{
    size_t bytes = bytes_for(table, table->capacity);
    pages_free(table->slots, bytes);
    table->slots = pages_new(bytes);
    table->count = 0;
}
