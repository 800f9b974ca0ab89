/* The distinct cells of an array that has few of them, and each cell's number among those. */
#pragma once

#include "api/cli/formats/typed/batch.h"

/* A zeroed one is ready for use. */
struct dictionary {
    /* An array of the same type, without nulls, in the order of first appearance. */
    struct array entries;
    size_t count;
    /* One for each row. That of a null is not set. */
    uint16_t *numbers;
    size_t capacity;

    struct dictionary_slot *slots;
};

void dictionary_fini(struct dictionary *dictionary);
/* False, and mostly soon, if too few of the cells are repeats for it to pay. */
bool dictionary_build(struct dictionary *dictionary, const struct array *array, size_t rows);
