/* Sorts keys by radix, seven bytes at a time. Equal keys stay in their order. */
#pragma once

#include "api/common/base/slice.h"

struct sort_item {
    /* The sorter's own. */
    uint64_t word;
    const char *key;
};

/*
 * `length_of` gives the length of the key at an item's pointer. `spare` is as large as `items`. All
 * the keys have their first `depth` bytes in common.
 */
void sort_keys(struct sort_item *items, struct sort_item *spare, size_t count, size_t depth,
               size_t (*length_of)(const char *key));
