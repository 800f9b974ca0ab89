/* A change is a record whose value starts with a byte that says what to do with the rest. */
#pragma once

#include "api/common/records/chunk.h"
#include "api/common/records/merge.h"

enum change_kind {
    /* An operand for the table's operator, or a value for the reducer. */
    CHANGE_EMIT,
    CHANGE_DELETE,
    /* The key's whole value. Only in a draft. */
    CHANGE_SET,
};

struct change {
    enum change_kind kind;
    struct slice key;
    struct slice value;
};

/* A block of changes is closed once it has this many bytes. */
#define CHANGE_BLOCK_SIZE (64 * KIB)
/* The most that a mapper may emit at once. */
#define CHANGE_MAX_KEY_SIZE MIB
#define CHANGE_MAX_VALUE_SIZE (64 * MIB)

static inline void change_append(struct chunk_builder *builder, struct change change)
{
    buffer_append_byte(&builder->columns[CHUNK_VALUES], (uint8_t)change.kind);
    chunk_builder_add(builder, change.key, change.value);
}

static inline struct change change_at(const struct chunk *chunk, size_t index)
{
    struct slice value = chunk_value(chunk, index);
    return (struct change){(enum change_kind)(uint8_t)value.data[0], chunk_key(chunk, index),
                           slice_after(value, 1)};
}

/* What putting this record does to a table with this operator. May point into `scratch`. */
static inline bool change_of_put(struct change *change, enum merge_operator op,
                                 struct merge *scratch, struct slice key, struct slice value,
                                 struct error *error)
{
    if (!merge_is_associative(op)) {
        merge_start(scratch, op, MERGE_TO_OPERAND);
        merge_add(scratch, value);
        value = merge_result(scratch);
    }
    *change = (struct change){op == MERGE_REPLACE ? CHANGE_SET : CHANGE_EMIT, key, value};
    return merge_check_operand(op, key, value, error);
}
