/*
 * The aggregates of groups that are numbered from 0, which take in a column of numbers at a time.
 * They go on to the row aggregator, whose slots have the same words.
 */
#pragma once

#include "api/common/records/vector.h"
#include "jit/combine/row_aggregator.h"

enum {
    GROUP_SUMS_MAX_GROUPS = 1 << 17
};

struct group_sums {
    /* Borrowed. */
    const struct row_aggregator *aggregator;
    uint32_t count;
    /* A group is its count of rows, and then the words of a slot's numbers. */
    size_t width;
    uint64_t *groups;
    uint64_t empty_group[SLOT_MAX_WORDS];
    /* For the first word of each cell: how many nulls each group has had, or NULL for none yet. */
    uint64_t *nulls[SLOT_MAX_WORDS];
};

void group_sums_init(struct group_sums *sums, const struct row_aggregator *aggregator);

/* Returns its number. */
static inline uint32_t group_sums_new_group(struct group_sums *sums)
{
    slot_copy(sums->groups + sums->count * sums->width, sums->empty_group, sums->width);
    return sums->count++;
}

/* A column of at most VECTOR_BLOCK rows. */
struct numbers {
    /* Integers, or the bits of doubles. */
    const int64_t *words;
    /* 0 for a null; NULL if there is none. */
    const int64_t *marks;
};

void group_sums_count_rows(struct group_sums *sums, const uint32_t *groups, size_t count);
/* `word` is the first of the column's cell in a slot. */
void group_sums_add(struct group_sums *sums, size_t word, const uint32_t *groups,
                    struct numbers numbers, size_t count);

/*
 * Fills in a slot's numbers, and a bit in `nulls` for the first word of each cell that is null.
 * False if the row aggregator cannot take the slot. Take each group once, and then zero `count`.
 */
bool group_sums_take(struct group_sums *sums, uint32_t group, uint64_t *slot, uint32_t *nulls);
