/* Turns an array of short keys with numbers into a sorted run. */
#pragma once

#include "jit/combine/aggregator_queue.h"

/* Sorts the slots, with equal keys in their order, and sends them. As many more must follow them.
 */
void slot_run_send(struct aggregator_slot *slots, size_t count);
