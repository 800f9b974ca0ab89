/*
 * What a mapper with a reducer emits, while that is short keys with 8-byte values. It takes them
 * from the aggregator's queue, and keeps every one, in order. That is far cheaper than the
 * collector.
 */
#pragma once

#include <stdbool.h>

#include "jit/combine/aggregator_queue.h"

/* Zero it, then set the budget. */
struct number_list {
    size_t budget;
    /* The second half is room for sorting. */
    struct aggregator_slot *slots;
    size_t count;
    size_t capacity;
};

/* Empties the queue into the list. False if the list must be flushed before the next drain. */
bool number_list_drain(struct number_list *list, struct aggregator_queue *queue);
/* Sends all that the list and the queue hold as one run. */
void number_list_flush(struct number_list *list, struct aggregator_queue *queue);
/* It must have been flushed. */
void number_list_fini(struct number_list *list);
