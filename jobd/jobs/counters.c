#include "jobd/jobs/counters.h"

void counters_add(struct counters *counters, struct slice name, int64_t amount)
{
    size_t at = 0;
    for (size_t high = counters->count; at < high;) {
        size_t middle = (at + high) / 2;
        struct counter *counter = &counters->items[middle];
        int order = slice_compare(buffer_slice(&counter->name), name);
        if (order == 0) {
            counter->value = (int64_t)((uint64_t)counter->value + (uint64_t)amount);
            return;
        }
        if (order < 0) {
            at = middle + 1;
        } else {
            high = middle;
        }
    }
    counters->items = memory_reserve(counters->items, &counters->capacity, counters->count + 1,
                                     sizeof *counters->items);
    struct counter *counter = &counters->items[at];
    memmove(counter + 1, counter, (counters->count++ - at) * sizeof *counter);
    *counter = (struct counter){.value = amount};
    buffer_set(&counter->name, name);
}

void counters_fini(struct counters *counters)
{
    for (size_t i = 0; i < counters->count; i++) {
        buffer_fini(&counters->items[i].name);
    }
    free(counters->items);
    *counters = (struct counters){0};
}
