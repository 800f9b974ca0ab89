#include "jit/runtime/tally.h"

#include "jit/runtime/pages.h"
#include "jit/runtime/run_writer.h"
#include "jit/runtime/sort.h"

/* Probing never wraps round: it runs into spare slots at the end, the last of which stays free. */
enum {
    FIRST_CAPACITY = 1024,
    SPARE_SLOTS = 4 * TALLY_QUEUE,
    LOOK_AHEAD = 8
};

static size_t table_bytes(size_t capacity)
{
    return (capacity + SPARE_SLOTS) * sizeof(struct tally_slot);
}

static void allocate(struct tally *tally, size_t capacity)
{
    tally->capacity = capacity;
    tally->queue->slots = pages_new(table_bytes(capacity));
    tally->queue->shift = (unsigned)__builtin_clzll(capacity) + 1;
}

void tally_init(struct tally *tally, struct tally_queue *queue, enum merge_operator op,
                size_t budget)
{
    *tally = (struct tally){.queue = queue, .op = op, .budget = budget};
    allocate(tally, FIRST_CAPACITY);
}

static void grow(struct tally *tally)
{
    struct tally_slot *old = tally->queue->slots;
    size_t old_capacity = tally->capacity;
    allocate(tally, 2 * old_capacity);
    for (size_t i = 0; i < old_capacity + SPARE_SLOTS; i++) {
        if (old[i].key[1] != 0) {
            struct tally_slot *slot = tally_home(tally->queue, old[i].key);
            while (slot->key[1] != 0) {
                slot++;
            }
            *slot = old[i];
        }
    }
    pages_free(old, table_bytes(old_capacity));
}

static inline void fold_queue(struct tally *tally, enum merge_operator op)
{
    struct tally_queue *queue = tally->queue;
    size_t added = 0;
    for (size_t i = 0, count = queue->count; i < count; i++) {
        const struct tally_slot *item = &queue->entries[i].item;
        for (struct tally_slot *slot = queue->entries[i].home;; slot++) {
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
    tally->count += added;
    queue->count = 0;
}

bool tally_drain(struct tally *tally)
{
    /* The constant lets the compiler make a loop for counting alone. */
    if (tally->op == MERGE_INT64ADD) {
        fold_queue(tally, MERGE_INT64ADD);
    } else {
        fold_queue(tally, tally->op);
    }
    if (tally->queue->slots[tally->capacity + SPARE_SLOTS - TALLY_QUEUE - 1].key[1] != 0) {
        return false;
    }
    if (tally->count <= tally->capacity / 2) {
        return true;
    }
    /* The budget has to hold the old table beside the new one, or the new one and its sort. */
    if (table_bytes(2 * tally->capacity) * 5 / 3 > tally->budget) {
        return false;
    }
    grow(tally);
    return true;
}

static size_t key_length(const char *key)
{
    return (uint8_t)key[TALLY_MAX_KEY];
}

void tally_flush(struct tally *tally)
{
    fold_queue(tally, tally->op);
    if (tally->count == 0) {
        return;
    }
    size_t size = (2 * tally->count + 1) * sizeof(struct sort_item);
    struct sort_item *items = pages_new(size);
    struct tally_slot *slots = tally->queue->slots;
    for (size_t i = 0, count = 0; count < tally->count; i++) {
        items[count].key = (const char *)slots[i].key;
        count += slots[i].key[1] != 0;
    }
    sort_keys(items, items + tally->count, tally->count, key_length);
    for (size_t i = 0; i < tally->count; i++) {
        if (i + LOOK_AHEAD < tally->count) {
            __builtin_prefetch(items[i + LOOK_AHEAD].key + 8);
        }
        struct tally_slot *slot = (struct tally_slot *)items[i].key;
        run_writer_add((struct change){CHANGE_EMIT, slice_of(slot->key, key_length(items[i].key)),
                                       slice_of(&slot->number, sizeof slot->number)});
        *slot = (struct tally_slot){0};
    }
    run_writer_end();
    pages_free(items, size);
    tally->count = 0;
}
