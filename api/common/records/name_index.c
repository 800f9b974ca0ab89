#include "api/common/records/name_index.h"

enum {
    SLOTS = 4 * SCHEMA_MAX_COLUMNS
};

void name_index_fini(struct name_index *index)
{
    free(index->slots);
    *index = (struct name_index){0};
}

/* The slot that has the name, or else the free one in which it belongs. */
static uint16_t *slot_of(struct name_index *index, const struct schema *schema, struct slice name)
{
    /* FNV-1a. */
    uint32_t hash = 2166136261U;
    for (size_t i = 0; i < name.len; i++) {
        hash = (hash ^ (uint8_t)name.data[i]) * 16777619U;
    }
    size_t at = hash % SLOTS;
    while (index->slots[at] != 0 &&
           !slice_equal(schema->columns[index->slots[at] - 1].name, name)) {
        at = (at + 1) % SLOTS;
    }
    return &index->slots[at];
}

size_t name_index_search(struct name_index *index, const struct schema *schema, struct slice name)
{
    if (index->slots == NULL) {
        index->slots = memory_new(SLOTS, sizeof *index->slots);
    }
    for (; index->count < schema->count; index->count++) {
        uint16_t *slot = slot_of(index, schema, schema->columns[index->count].name);
        *slot = *slot != 0 ? *slot : (uint16_t)(index->count + 1);
    }
    uint16_t found = *slot_of(index, schema, name);
    return found != 0 ? (size_t)found - 1 : NAME_INDEX_NONE;
}
