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
    sums->words = pages_new((GROUP_SUMS_MAX_GROUPS + 1) * sums->width * sizeof *sums->words);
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

static void fold(enum row_word kind, int64_t *column, const uint32_t *groups, const int64_t *words,
                 size_t count)
{
    if (kind == ROW_WORD_ADD_WIDE) {
        for (size_t i = 0; i < count; i++) {
            /* The low word is signed, so the high one moves only when that overflows. */
            int64_t *sum = column + groups[i];
            if (__builtin_expect(__builtin_add_overflow(*sum, words[i], sum), 0)) {
                sum[1] += words[i] < 0 ? -1 : 1;
            }
        }
    } else if (kind == ROW_WORD_ADD_F64) {
        for (size_t i = 0; i < count; i++) {
            int64_t *sum = column + groups[i];
            *sum = (int64_t)load_u64(&(double){as_f64(*sum) + as_f64(words[i])});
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

WIDE_LOOPS void group_sums_add(struct group_sums *sums, size_t word, const uint32_t *groups,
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
            changed[i] = numbers.words[i];
            if (numbers.marks[i] == 0) {
                changed[i] = identity_of(kind);
                sums->nulls[word][groups[i] / (uint32_t)sums->width - 1]++;
            }
        }
        numbers.words = changed;
    }
    fold(kind, (int64_t *)sums->words + place_of(word), groups, numbers.words, count);
}

bool group_sums_take(struct group_sums *sums, uint32_t number, uint64_t *slot, uint32_t *nulls)
{
    const struct row_aggregator *aggregator = sums->aggregator;
    const uint64_t *own = sums->words + (number + 1) * sums->width;
    bool is_plain = true;
    uint64_t cells = 0;
    *nulls = 0;
    for (size_t word = SLOT_KEY_WORDS; word < aggregator->width; word++) {
        enum row_word kind = aggregator->words[word];
        int64_t value = (int64_t)own[place_of(word)];
        if (kind == ROW_WORD_ADD_COUNT) {
            slot[word] = cells;
            continue;
        }
        cells = own[0];
        if (sums->nulls[word] != NULL) {
            cells -= sums->nulls[word][number];
            sums->nulls[word][number] = 0;
            *nulls |= (uint32_t)(cells == 0) << word;
        }
        if (kind >= ROW_WORD_MIN_F64) {
            value = flip(value);
            is_plain &= !isnan(as_f64(value)) && value != NEGATIVE_ZERO;
        }
        slot[word] = (uint64_t)value;
        if (kind == ROW_WORD_ADD_WIDE) {
            word++;
            slot[word] = own[place_of(word)] - (value < 0);
        }
    }
    return is_plain && *nulls == 0;
}
