#include "storage/write/range_set.h"

void range_set_fini(struct range_set *set)
{
    slice_list_fini(&set->edges);
}

/* How many edges are below the key, or with `or_equal` not above it. It is odd inside a range. */
static size_t count_edges(const struct slice_list *edges, struct slice key, bool or_equal)
{
    size_t low = 0;
    for (size_t high = edges->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (slice_compare(edges->items[middle], key) < (int)or_equal) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static void insert(struct slice_list *edges, size_t index, struct slice key)
{
    slice_list_add(edges, key);
    struct slice copy = edges->items[edges->count - 1];
    memmove(edges->items + index + 1, edges->items + index,
            (edges->count - 1 - index) * sizeof copy);
    edges->items[index] = copy;
}

static void remove_edges(struct slice_list *edges, size_t first, size_t end)
{
    if (first < end) {
        for (size_t i = first; i < end; i++) {
            free((void *)edges->items[i].data);
        }
        memmove(edges->items + first, edges->items + end,
                (edges->count - end) * sizeof *edges->items);
        edges->count -= end - first;
    }
}

void range_set_add(struct range_set *set, struct slice start, struct slice end,
                   struct slice_list *gaps)
{
    *gaps = (struct slice_list){0};
    if (end.len > 0 && slice_compare(start, end) >= 0) {
        return;
    }
    struct slice_list *edges = &set->edges;
    size_t first = count_edges(edges, start, false);
    size_t last = end.len > 0 ? count_edges(edges, end, true) : edges->count;
    for (size_t i = first + first % 2; i <= last; i += 2) {
        slice_list_add(gaps, i > first ? edges->items[i - 1] : start);
        slice_list_add(gaps, i < last ? edges->items[i] : end);
    }
    remove_edges(edges, first, last);
    if (last % 2 == 0 && end.len > 0) {
        insert(edges, first, end);
    }
    if (first % 2 == 0) {
        insert(edges, first, start);
    }
}
