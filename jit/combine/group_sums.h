/*
 * The aggregates of groups, which take in a column of numbers at a time.
 * They go on to the row aggregator, whose slots have the same words.
 */
#pragma once

#include "api/common/records/vector.h"
#include "jit/combine/row_aggregator.h"

/* For a function whose loops gain by wider vector instructions, where the processor has them. */
#define WIDE_LOOPS __attribute__((target_clones("avx2", "default")))

enum {
    /* Of all groups together. */
    GROUP_SUMS_MAX_WORDS = 1 << 20
};

/* One aggregate of all the groups. */
struct group_cell {
    /* That of its first word in a slot. */
    enum row_word kind;
    /* For each group, or NULL while all are 0: its nulls, and the high word of a wide sum. */
    int64_t *nulls;
    int64_t *carries;
};

struct group_sums {
    /* Borrowed. */
    const struct row_aggregator *aggregator;
    struct group_cell cells[SLOT_MAX_WORDS];
    size_t cell_count;
    /* How many groups there is room for. */
    size_t count;
    /*
     * A group has `width` words: its count of rows, and one for each cell. Rows name it by the
     * index of the first, which is its number times that.
     */
    size_t width;
    uint64_t *words;
    size_t size;
    uint64_t empty_group[SLOT_MAX_WORDS];
};

void group_sums_init(struct group_sums *sums, const struct row_aggregator *aggregator);

/* Those that it adds have no rows. */
void group_sums_make_room(struct group_sums *sums, size_t groups);

static inline bool group_sums_has_rows(const struct group_sums *sums, uint32_t number)
{
    return sums->words[number * sums->width] > 0;
}

/* A column of at most VECTOR_BLOCK rows. */
struct numbers {
    /* Integers, or the bits of doubles. */
    const int64_t *words;
    /* 0 for a null; NULL if there is none. */
    const int64_t *marks;
};

void group_sums_count_rows(struct group_sums *sums, const uint32_t *groups, size_t count);
/* `cell` counts the columns that are no keys. */
void group_sums_add(struct group_sums *sums, size_t cell, const uint32_t *groups,
                    struct numbers numbers, size_t count);

/*
 * Fills in a slot's numbers, and a bit in `nulls` for the first word of each cell that is null.
 * False if the row aggregator cannot take the slot. The group is left without rows.
 */
bool group_sums_take(struct group_sums *sums, uint32_t number, uint64_t *slot, uint32_t *nulls);
