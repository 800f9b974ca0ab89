#include "jit/combine/aggregator.h"

void aggregator_init(struct aggregator *aggregator, struct aggregator_queue *queue,
                     enum merge_operator op, size_t budget)
{
    *aggregator = (struct aggregator){.queue = queue, .op = op};
    slot_table_init(&aggregator->table, SLOT_USUAL_WORDS, budget);
}

static inline bool has_key_of(const struct aggregator_slot *slot,
                              const struct aggregator_slot *item)
{
    return ((slot->key[0] ^ item->key[0]) | (slot->key[1] ^ item->key[1])) == 0;
}

__attribute__((always_inline)) static inline void fold_queue(struct aggregator *aggregator,
                                                             enum merge_operator op)
{
    struct aggregator_queue *queue = aggregator->queue;
    size_t count = queue->count;
    uint64_t *homes[AGGREGATOR_QUEUE];
    slot_table_fetch(&aggregator->table, (const uint64_t *)queue->items, count, SLOT_USUAL_WORDS,
                     homes);
    size_t added = 0;
    for (size_t i = 0; i < count; i++) {
        const struct aggregator_slot *item = &queue->items[i];
        struct aggregator_slot *home = (struct aggregator_slot *)homes[i];
        if (has_key_of(home, item)) {
            home->number = merge_numbers(op, home->number, item->number);
            continue;
        }
        struct aggregator_slot *slot = home;
        while (slot->key[1] != 0 && !has_key_of(slot, item)) {
            slot++;
        }
        if (slot->key[1] == 0) {
            *slot = *item;
            added++;
            continue;
        }
        /* A key that recurs moves home, so common keys need no probing. No gap comes of that. */
        struct aggregator_slot found = *slot;
        found.number = merge_numbers(op, found.number, item->number);
        *slot = *home;
        *home = found;
    }
    aggregator->table.count += added;
    queue->count = 0;
}

bool aggregator_drain(struct aggregator *aggregator)
{
    /* The constants let the compiler make loops for counting and summing alone. */
    if (aggregator->op == MERGE_INT64ADD) {
        fold_queue(aggregator, MERGE_INT64ADD);
    } else if (aggregator->op == MERGE_DADD) {
        fold_queue(aggregator, MERGE_DADD);
    } else {
        fold_queue(aggregator, aggregator->op);
    }
    return slot_table_make_room(&aggregator->table);
}

void aggregator_flush(struct aggregator *aggregator)
{
    struct slot_table *table = &aggregator->table;
    fold_queue(aggregator, aggregator->op);
    if (table->count > 0) {
        slot_table_sort(table);
        slot_run_send((const struct aggregator_slot *)table->slots, table->count);
        slot_table_clear(table);
    }
}
