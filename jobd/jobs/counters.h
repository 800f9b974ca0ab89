/* Named sums, kept in order of name. A zeroed set is empty. */
#pragma once

#include "api/common/base/buffer.h"

struct counter {
    struct buffer name;
    int64_t value;
};

struct counters {
    struct counter *items;
    size_t count;
    size_t capacity;
};

/* Wraps round on overflow. */
void counters_add(struct counters *counters, struct slice name, int64_t amount);
void counters_fini(struct counters *counters);
