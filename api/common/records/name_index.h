/* Finds a schema's columns by name, in constant time. */
#pragma once

#include "api/common/records/schema.h"

#define NAME_INDEX_NONE SIZE_MAX

/* A zeroed one is ready for use. Its schema may gain columns, up to SCHEMA_MAX_COLUMNS. */
struct name_index {
    /* Column numbers from 1, by hash; 0 is a free slot. */
    uint16_t *slots;
    size_t count;
};

/* Leaves it zeroed. */
void name_index_fini(struct name_index *index);
size_t name_index_search(struct name_index *index, const struct schema *schema, struct slice name);

/* Members mostly come in the same order, so `guess` is tried first. It may be any number. */
static inline size_t name_index_find(struct name_index *index, const struct schema *schema,
                                     struct slice name, size_t guess)
{
    if (guess < schema->count && slice_equal(schema->columns[guess].name, name)) {
        return guess;
    }
    return name_index_search(index, schema, name);
}
