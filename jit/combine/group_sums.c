#include "jit/combine/group_sums.h"

#include <math.h>

#include "jit/combine/pages.h"

#define NEGATIVE_ZERO INT64_MIN

/* A group has one word before its numbers, where a slot has two. */
static size_t place_of(size_t word)
{
    return word - SLOT_KEY_WORDS + 1;
}

/* What changes no aggregate. */
static int64_t identity_of(enum row_word kind)
{
    if (kind == ROW_WORD_MIN_I64 || kind == ROW_WORD_MIN_F64) {
        return INT64_MAX;
    }
    return kind == ROW_WORD_ADD_WIDE || kind == ROW_WORD_ADD_COUNT ? 0 : NEGATIVE_ZERO;
}

void group_sums_init(struct group_sums *sums, const struct row_aggregator *aggregator)
{
    *sums = (struct group_sums){aggregator, .width = MAX(place_of(aggregator->width), 2)};
    sums->groups = pages_new(GROUP_SUMS_MAX_GROUPS * sums->width * sizeof *sums->groups);
    for (size_t word = SLOT_KEY_WORDS; word < aggregator->width; word++) {
        sums->empty_group[place_of(word)] = (uint64_t)identity_of(aggregator->words[word]);
    }
}

static double as_f64(int64_t bits)
{
    double number;
    memcpy(&number, &bits, sizeof number);
    return number;
}

/* Turns a double's bits into an integer that orders as rows merge, and back. */
static int64_t flip(int64_t bits)
{
    return bits < 0 ? bits ^ INT64_MAX : bits;
}

void group_sums_count_rows(struct group_sums *sums, const uint32_t *groups, size_t count)
{
    uint64_t *counts = sums->groups;
    size_t width = sums->width;
    for (size_t i = 0; i < count; i++) {
        counts[groups[i] * width]++;
    }
}

static void fold(enum row_word kind, int64_t *column, size_t width, const uint32_t *groups,
                 const int64_t *words, size_t count)
{
    if (kind == ROW_WORD_ADD_WIDE) {
        for (size_t i = 0; i < count; i++) {
            /* The low word is signed, so the high one moves only when that overflows. */
            int64_t *sum = column + groups[i] * width;
            if (__builtin_expect(__builtin_add_overflow(*sum, words[i], sum), 0)) {
                sum[1] += words[i] < 0 ? -1 : 1;
            }
        }
    } else if (kind == ROW_WORD_ADD_F64) {
        for (size_t i = 0; i < count; i++) {
            int64_t *sum = column + groups[i] * width;
            *sum = (int64_t)load_u64(&(double){as_f64(*sum) + as_f64(words[i])});
        }
    } else if (kind == ROW_WORD_MIN_I64 || kind == ROW_WORD_MIN_F64) {
        for (size_t i = 0; i < count; i++) {
            column[groups[i] * width] = MIN(column[groups[i] * width], words[i]);
        }
    } else {
        for (size_t i = 0; i < count; i++) {
            column[groups[i] * width] = MAX(column[groups[i] * width], words[i]);
        }
    }
}

void group_sums_add(struct group_sums *sums, size_t word, const uint32_t *groups,
                    struct numbers numbers, size_t count)
{
    enum row_word kind = sums->aggregator->words[word];
    int64_t changed[VECTOR_BLOCK];
    if (kind >= ROW_WORD_MIN_F64) {
        for (size_t i = 0; i < count; i++) {
            bool is_nan = isnan(as_f64(numbers.words[i]));
            changed[i] = flip(is_nan ? (int64_t)load_u64(&(double){NAN}) : numbers.words[i]);
        }
        numbers.words = changed;
    }
    if (numbers.marks != NULL) {
        if (sums->nulls[word] == NULL) {
            sums->nulls[word] = pages_new(GROUP_SUMS_MAX_GROUPS * sizeof(uint64_t));
        }
        for (size_t i = 0; i < count; i++) {
            bool is_null = numbers.marks[i] == 0;
            sums->nulls[word][groups[i]] += is_null;
            changed[i] = is_null ? identity_of(kind) : numbers.words[i];
        }
        numbers.words = changed;
    }
    fold(kind, (int64_t *)sums->groups + place_of(word), sums->width, groups, numbers.words, count);
}

bool group_sums_take(struct group_sums *sums, uint32_t group, uint64_t *slot, uint32_t *nulls)
{
    const struct row_aggregator *aggregator = sums->aggregator;
    const uint64_t *own = sums->groups + group * sums->width;
    bool is_plain = true;
    uint64_t cells = 0;
    *nulls = 0;
    for (size_t word = SLOT_KEY_WORDS; word < aggregator->width; word++) {
        enum row_word kind = aggregator->words[word];
        int64_t number = (int64_t)own[place_of(word)];
        if (kind == ROW_WORD_ADD_COUNT) {
            slot[word] = cells;
            continue;
        }
        cells = own[0];
        if (sums->nulls[word] != NULL) {
            cells -= sums->nulls[word][group];
            sums->nulls[word][group] = 0;
            *nulls |= (uint32_t)(cells == 0) << word;
        }
        if (kind >= ROW_WORD_MIN_F64) {
            number = flip(number);
            is_plain &= !isnan(as_f64(number)) && number != NEGATIVE_ZERO;
        }
        slot[word] = (uint64_t)number;
        if (kind == ROW_WORD_ADD_WIDE) {
            word++;
            slot[word] = own[place_of(word)] - (number < 0);
        }
    }
    return is_plain && *nulls == 0;
}
