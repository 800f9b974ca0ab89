#include "jit/combine/group_sums.h"

#include <math.h>

#include "jit/combine/pages.h"

#define NEGATIVE_ZERO INT64_MIN

enum {
    /* Fewer groups are in a near cache anyway. */
    GROUPS_TO_FETCH = 4096,
    FETCH_AHEAD = 24
};

/* What changes no aggregate. */
static int64_t identity_of(enum row_word kind)
{
    switch (kind) {
    case ROW_WORD_ADD_WIDE:
        return 0;
    case ROW_WORD_ADD_F64:
        return NEGATIVE_ZERO;
    case ROW_WORD_MIN_I64:
    case ROW_WORD_MIN_F64:
        return INT64_MAX;
    default:
        return INT64_MIN;
    }
}

void group_sums_init(struct group_sums *sums, const struct row_aggregator *aggregator)
{
    *sums = (struct group_sums){.aggregator = aggregator, .width = 2};
    for (size_t word = SLOT_KEY_WORDS; word < aggregator->width;
         word = row_aggregator_next_cell(aggregator, word)) {
        sums->cells[sums->cell_count++].kind = aggregator->words[word];
        sums->empty_group[sums->cell_count] = (uint64_t)identity_of(aggregator->words[word]);
    }
    /* So that no group straddles two lines of the cache. */
    while (sums->width <= sums->cell_count) {
        sums->width *= 2;
    }
}

void group_sums_make_room(struct group_sums *sums, size_t groups)
{
    sums->words =
        pages_reserve(sums->words, &sums->size, groups * sums->width * sizeof *sums->words);
    for (; sums->count < groups; sums->count++) {
        slot_copy(sums->words + sums->count * sums->width, sums->empty_group, sums->width);
    }
}

static int64_t *side_of(const struct group_sums *sums, int64_t **side, uint32_t group)
{
    if (*side == NULL) {
        *side = pages_new(GROUP_SUMS_MAX_WORDS / sums->width * sizeof **side);
    }
    return *side + (group >> __builtin_ctzll(sums->width));
}

static int64_t take_side(int64_t *side, uint32_t number)
{
    int64_t taken = side != NULL ? side[number] : 0;
    if (taken != 0) {
        side[number] = 0;
    }
    return taken;
}

void group_sums_count_rows(struct group_sums *sums, const uint32_t *groups, size_t count)
{
    uint64_t *counts = sums->words;
    size_t i = 0;
    for (; sums->count > GROUPS_TO_FETCH && i + FETCH_AHEAD < count; i++) {
        __builtin_prefetch(&counts[groups[i + FETCH_AHEAD]], 1);
        counts[groups[i]]++;
    }
    for (; i < count; i++) {
        counts[groups[i]]++;
    }
}

static void fold(struct group_sums *sums, size_t cell, const uint32_t *groups, const int64_t *words,
                 size_t count)
{
    enum row_word kind = sums->cells[cell].kind;
    int64_t *column = (int64_t *)sums->words + 1 + cell;
    if (kind == ROW_WORD_ADD_WIDE) {
        for (size_t i = 0; i < count; i++) {
            /* The low word is signed, so the high one moves only when that overflows. */
            int64_t *sum = column + groups[i];
            if (__builtin_expect(__builtin_add_overflow(*sum, words[i], sum), 0)) {
                *side_of(sums, &sums->cells[cell].carries, groups[i]) += words[i] < 0 ? -1 : 1;
            }
        }
    } else if (kind == ROW_WORD_ADD_F64) {
        for (size_t i = 0; i < count; i++) {
            int64_t *sum = column + groups[i];
            *sum = (int64_t)load_u64(&(double){load_f64(sum) + load_f64(&words[i])});
        }
    } else if (kind == ROW_WORD_MIN_I64 || kind == ROW_WORD_MIN_F64) {
        for (size_t i = 0; i < count; i++) {
            column[groups[i]] = MIN(column[groups[i]], words[i]);
        }
    } else {
        for (size_t i = 0; i < count; i++) {
            column[groups[i]] = MAX(column[groups[i]], words[i]);
        }
    }
}

WIDE_LOOPS void group_sums_add(struct group_sums *sums, size_t cell, const uint32_t *groups,
                               struct numbers numbers, size_t count)
{
    enum row_word kind = sums->cells[cell].kind;
    int64_t changed[VECTOR_BLOCK];
    if (kind >= ROW_WORD_MIN_F64) {
        for (size_t i = 0; i < count; i++) {
            bool is_nan = isnan(load_f64(&numbers.words[i]));
            changed[i] =
                vector_rank_of_bits(is_nan ? (int64_t)load_u64(&(double){NAN}) : numbers.words[i]);
        }
        numbers.words = changed;
    }
    if (numbers.marks != NULL) {
        for (size_t i = 0; i < count; i++) {
            changed[i] = numbers.words[i];
            if (numbers.marks[i] == 0) {
                changed[i] = identity_of(kind);
                ++*side_of(sums, &sums->cells[cell].nulls, groups[i]);
            }
        }
        numbers.words = changed;
    }
    fold(sums, cell, groups, numbers.words, count);
}

bool group_sums_take(struct group_sums *sums, uint32_t number, uint64_t *slot, uint32_t *nulls)
{
    const struct row_aggregator *aggregator = sums->aggregator;
    uint64_t *own = sums->words + number * sums->width;
    bool is_plain = true;
    *nulls = 0;
    size_t word = SLOT_KEY_WORDS;
    for (size_t i = 0; i < sums->cell_count; i++) {
        const struct group_cell *cell = &sums->cells[i];
        uint64_t values = own[0] - (uint64_t)take_side(cell->nulls, number);
        *nulls |= (uint32_t)(values == 0) << word;
        int64_t value = (int64_t)own[1 + i];
        if (cell->kind >= ROW_WORD_MIN_F64) {
            value = vector_rank_of_bits(value);
            is_plain &= !isnan(load_f64(&value)) && value != NEGATIVE_ZERO;
        }
        slot[word++] = (uint64_t)value;
        if (cell->kind == ROW_WORD_ADD_WIDE) {
            slot[word++] = (uint64_t)(take_side(cell->carries, number) - (value < 0));
        }
        if (word < aggregator->width && aggregator->words[word] == ROW_WORD_ADD_COUNT) {
            slot[word++] = values;
        }
    }
    slot_copy(own, sums->empty_group, sums->width);
    return is_plain && *nulls == 0;
}
