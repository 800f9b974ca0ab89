/*
 * Codes for texts that hold from one stripe to the next. A stripe's dictionary is sorted, and so
 * are the texts here, so one pass along both translates all its codes without hashing.
 */
#pragma once

#include "api/common/records/chunk.h"
#include "api/common/records/vector.h"

/* A zeroed one is empty. Its codes count from 1, and 0 stays the code of null. */
struct key_codes {
    uint32_t count;
    /* As in a vector. */
    struct buffer offsets;
    struct buffer texts;
    /* For each code of the vector that was last taken in, the code here. */
    uint32_t *translation;

    /* In order, and then one that is above all texts. */
    struct known_text *known;
    /* The vector's texts in the same form. */
    struct known_text *given;
};

static inline struct slice key_codes_text(const struct key_codes *codes, uint32_t code)
{
    return chunk_item(buffer_slice(&codes->offsets), buffer_slice(&codes->texts), code);
}

/* False, and unchanged but for its translation, if it would have too many texts or bytes. */
bool key_codes_take_in(struct key_codes *codes, const struct vector *vector);
/* Leaves it empty. */
void key_codes_fini(struct key_codes *codes);
