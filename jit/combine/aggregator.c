#include "jit/combine/aggregator.h"

#include "jit/combine/pages.h"
#include "jit/combine/slot_run.h"

/* Probing never wraps round: it runs into spare slots at the end, the last of which stays free. */
enum {
    FIRST_CAPACITY = 1024,
    SPARE_SLOTS = 4 * AGGREGATOR_QUEUE
};

static size_t table_bytes(size_t capacity)
{
    return (capacity + SPARE_SLOTS) * sizeof(struct aggregator_slot);
}

static void allocate(struct aggregator *aggregator, size_t capacity)
{
    aggregator->capacity = capacity;
    aggregator->queue->slots = pages_new(table_bytes(capacity));
    aggregator->queue->shift = (unsigned)__builtin_clzll(capacity) + 1;
}

void aggregator_init(struct aggregator *aggregator, struct aggregator_queue *queue,
                     enum merge_operator op, size_t budget)
{
    *aggregator = (struct aggregator){.queue = queue, .op = op, .budget = budget};
    allocate(aggregator, FIRST_CAPACITY);
}

static void place(const struct aggregator_queue *queue, const struct aggregator_slot *item)
{
    struct aggregator_slot *slot = aggregator_home(queue, item->key);
    while (slot->key[1] != 0) {
        slot++;
    }
    *slot = *item;
}

/*
 * Doubles the table in place, since fresh memory is slow to touch. A key's new home is about twice
 * its old one. So going from the end, a key moves into the part that is already done; the few near
 * the start that would not are set aside until all is.
 */
static void grow(struct aggregator *aggregator)
{
    struct aggregator_queue *queue = aggregator->queue;
    size_t old_capacity = aggregator->capacity;
    aggregator->capacity *= 2;
    queue->slots =
        pages_grow(queue->slots, table_bytes(old_capacity), table_bytes(aggregator->capacity));
    queue->shift--;
    struct buffer aside = {0};
    for (struct aggregator_slot *slot = queue->slots + old_capacity + SPARE_SLOTS;
         slot-- != queue->slots;) {
        struct aggregator_slot item = *slot;
        if (item.key[1] == 0) {
            continue;
        }
        *slot = (struct aggregator_slot){0};
        if (aggregator_home(queue, item.key) >= slot) {
            place(queue, &item);
        } else {
            buffer_append(&aside, slice_of(&item, sizeof item));
        }
    }
    for (size_t at = 0; at < aside.len; at += sizeof(struct aggregator_slot)) {
        place(queue, (const struct aggregator_slot *)(aside.data + at));
    }
    buffer_fini(&aside);
}

static inline void fold_queue(struct aggregator *aggregator, enum merge_operator op)
{
    struct aggregator_queue *queue = aggregator->queue;
    size_t added = 0;
    for (size_t i = 0, count = queue->count; i < count; i++) {
        const struct aggregator_slot *item = &queue->entries[i].item;
        for (struct aggregator_slot *slot = queue->entries[i].home;; slot++) {
            if (((slot->key[0] ^ item->key[0]) | (slot->key[1] ^ item->key[1])) == 0) {
                slot->number = merge_numbers(op, slot->number, item->number);
                break;
            }
            if (slot->key[1] == 0) {
                *slot = *item;
                added++;
                break;
            }
        }
    }
    aggregator->count += added;
    queue->count = 0;
}

bool aggregator_drain(struct aggregator *aggregator)
{
    /* The constant lets the compiler make a loop for counting alone. */
    if (aggregator->op == MERGE_INT64ADD) {
        fold_queue(aggregator, MERGE_INT64ADD);
    } else {
        fold_queue(aggregator, aggregator->op);
    }
    if (aggregator->queue->slots[aggregator->capacity + SPARE_SLOTS - AGGREGATOR_QUEUE - 1]
            .key[1] != 0) {
        return false;
    }
    if (aggregator->count <= aggregator->capacity / 2) {
        return true;
    }
    if (table_bytes(2 * aggregator->capacity) > aggregator->budget) {
        return false;
    }
    grow(aggregator);
    return true;
}

/* The table is at most about half full, so it has room to be sorted in. */
void aggregator_flush(struct aggregator *aggregator)
{
    fold_queue(aggregator, aggregator->op);
    if (aggregator->count == 0) {
        return;
    }
    struct aggregator_slot *slots = aggregator->queue->slots;
    for (size_t i = 0, count = 0; count < aggregator->count; i++) {
        slots[count] = slots[i];
        count += slots[i].key[1] != 0;
    }
    slot_run_send(slots, aggregator->count);
    pages_free(slots, table_bytes(aggregator->capacity));
    allocate(aggregator, aggregator->capacity);
    aggregator->count = 0;
}
