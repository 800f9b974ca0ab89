/* The combiner for short keys under a numeric operator: key and number sit in one hash slot. */
#pragma once

#include "api/common/records/merge.h"
#include "jit/combine/slot_table.h"

struct aggregator {
    struct aggregator_queue *queue;
    enum merge_operator op;
    struct slot_table table;
};

/* Borrows the queue. */
void aggregator_init(struct aggregator *aggregator, struct aggregator_queue *queue,
                     enum merge_operator op, size_t budget);
/* Folds the queue into the table. False if the table must be flushed before the next drain. */
bool aggregator_drain(struct aggregator *aggregator);
/* Sends all that it holds as one run. */
void aggregator_flush(struct aggregator *aggregator);
