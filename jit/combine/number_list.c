#include "jit/combine/number_list.h"

#include "api/common/base/memory.h"
#include "jit/combine/pages.h"
#include "jit/combine/slot_run.h"

static size_t bytes_for(size_t capacity)
{
    return 2 * capacity * sizeof(struct aggregator_slot);
}

bool number_list_drain(struct number_list *list, struct aggregator_queue *queue)
{
    if (list->count + queue->count > list->capacity) {
        size_t capacity = list->capacity + list->capacity / 4 + 4 * AGGREGATOR_QUEUE;
        list->slots = pages_grow(list->slots, bytes_for(list->capacity), bytes_for(capacity));
        list->capacity = capacity;
    }
    for (size_t i = 0; i < queue->count; i++) {
        list->slots[list->count++] = queue->items[i];
    }
    queue->count = 0;
    return bytes_for(list->count + list->count / 4) < list->budget;
}

void number_list_flush(struct number_list *list, struct aggregator_queue *queue)
{
    number_list_drain(list, queue);
    if (list->count > 0) {
        slot_run_sort((uint64_t *)list->slots, list->count, SLOT_USUAL_WORDS);
        slot_run_send(list->slots, list->count);
        list->count = 0;
    }
}

void number_list_fini(struct number_list *list)
{
    pages_free(list->slots, bytes_for(list->capacity));
    *list = (struct number_list){0};
}
