/* The distinct cells of an array that has few of them, and each cell's number among those. */
#pragma once

#include "api/cli/formats/typed/array.h"

/* A zeroed one is ready for use. */
struct dictionary {
    /* Cells of the array, in the order of their first appearance. */
    struct slice *entries;
    size_t count;
    size_t bytes;
    /* One for each row. That of a null is not set. */
    uint16_t *numbers;
    size_t capacity;

    struct dictionary_slot *slots;
};

void dictionary_fini(struct dictionary *dictionary);
/* False, and mostly soon, if too few of the cells are repeats for it to pay. */
bool dictionary_build(struct dictionary *dictionary, const struct row_array *array, size_t width,
                      size_t rows);
