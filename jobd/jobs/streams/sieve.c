/*
 * A test makes a cell of as few words as it can. Where words rise with their cells, a comparison is
 * a search for its two bounds. Where there are few different words, each is tested once.
 */
#include "jobd/jobs/streams/sieve.h"

enum {
    WORD_BITS = 64
};

#define INFINITY_BITS 0x7FF0000000000000

struct sifting {
    struct sieve *sieve;
    const struct vector *vectors;
    uint32_t rows;
    const atomic_bool *stop;
};

/* The words from `first` to `first + spread`, or all others. */
struct span {
    int64_t first;
    uint64_t spread;
    bool is_inverted;
};

void sieve_fini(struct sieve *sieve)
{
    buffer_fini(&sieve->bits);
    buffer_fini(&sieve->truths);
    arena_fini(&sieve->room);
}

static bool has_bits_of_doubles(const struct vector *vector)
{
    return vector->form == VECTOR_WORDS && vector->column.type == COLUMN_F64;
}

static void rank_doubles(int64_t *words)
{
    for (size_t i = 0; i < VECTOR_BLOCK; i++) {
        words[i] =
            (words[i] & INT64_MAX) > INFINITY_BITS ? INT64_MAX : vector_rank_of_bits(words[i]);
    }
}

/* The first word from `low` up to `end` whose cell is not among the `lower`. */
static __int128_t find_bound(const struct vector *vector, const struct cell *literal,
                             unsigned lower, __int128_t low, __int128_t end)
{
    while (low < end) {
        int64_t word = (int64_t)(low + (end - low) / 2);
        struct cell cell = vector_cell_of(
            vector, has_bits_of_doubles(vector) ? vector_rank_of_bits(word) : word, NULL);
        if (condition_compare(&cell, literal) & lower) {
            low = (__int128_t)word + 1;
        } else {
            end = word;
        }
    }
    return low;
}

static struct span find_span(const struct vector *vector, const struct condition_node *test)
{
    __int128_t low = MAX(vector->words.least, vector->form == VECTOR_TEXTS ? 1 : INT64_MIN);
    __int128_t end = (__int128_t)vector->words.greatest + 1;
    if (has_bits_of_doubles(vector)) {
        low = vector_rank_of_bits(INFINITY_BITS | INT64_MIN);
        end = (__int128_t)INT64_MAX + 1;
    }
    bool is_inverted = test->wanted == CONDITION_UNEQUAL;
    unsigned wanted = is_inverted ? CONDITION_EQUAL : test->wanted;
    __int128_t equal = find_bound(vector, test->literals, CONDITION_LESS, low, end);
    __int128_t greater =
        find_bound(vector, test->literals, CONDITION_LESS | CONDITION_EQUAL, equal, end);
    low = wanted & CONDITION_LESS ? low : wanted & CONDITION_EQUAL ? equal : greater;
    end = wanted & CONDITION_GREATER ? end : wanted & CONDITION_EQUAL ? greater : equal;
    return low < end ? (struct span){(int64_t)low, (uint64_t)(end - low - 1), is_inverted}
                     : (struct span){0, UINT64_MAX, !is_inverted};
}

/* Clears the bits of the rows whose words are outside the span. */
static void keep_span(const struct packed *packed, uint32_t rows, struct span span,
                      bool has_doubles, uint64_t *bits)
{
    int64_t words[VECTOR_BLOCK] = {0};
    for (size_t first = 0; first < rows; first += VECTOR_BLOCK) {
        size_t count = MIN(VECTOR_BLOCK, rows - first);
        packed_unpack(packed, first, count, words);
        if (has_doubles) {
            rank_doubles(words);
        }
        for (size_t at = 0; at < count; at += WORD_BITS) {
            uint64_t outside = 0;
#pragma GCC unroll 64
            for (size_t i = WORD_BITS; i-- > 0;) {
                uint64_t distance = (uint64_t)words[at + i] - (uint64_t)span.first;
                outside = 2 * outside + (distance > span.spread);
            }
            *bits++ &= span.is_inverted ? outside : ~outside;
        }
    }
}

static bool test_word(struct sieve *sieve, const struct vector *vector,
                      const struct condition_node *test, int64_t word)
{
    struct cell cell = vector_cell_of(vector, word, &sieve->room);
    return condition_test(test, &cell);
}

static void keep_tested(const struct sifting *sifting, const struct condition_node *test,
                        uint64_t *bits)
{
    struct sieve *sieve = sifting->sieve;
    const struct vector *vector = &sifting->vectors[test->column];
    int64_t least = vector->words.least;
    uint64_t spread = (uint64_t)vector->words.greatest - (uint64_t)least;
    sieve->truths.len = 0;
    bool *truths =
        spread <= vector->rows ? (bool *)buffer_extend(&sieve->truths, spread + 1) : NULL;
    for (size_t i = 0; truths != NULL && i <= spread; i++) {
        int64_t word = least + (int64_t)i;
        bool is_null = vector->form == VECTOR_TEXTS && word == 0;
        truths[i] = !is_null && !*sifting->stop && test_word(sieve, vector, test, word);
    }
    int64_t words[VECTOR_BLOCK];
    for (size_t first = 0; first < vector->rows; first += VECTOR_BLOCK) {
        size_t count = MIN(VECTOR_BLOCK, vector->rows - first);
        packed_unpack(&vector->words, first, count, words);
        for (size_t at = 0; at < count; at += WORD_BITS) {
            uint64_t passed = 0;
            for (size_t i = MIN(at + WORD_BITS, count); i-- > at;) {
                passed = 2 * passed + (truths != NULL ? truths[words[i] - least]
                                                      : test_word(sieve, vector, test, words[i]));
            }
            *bits++ &= passed;
        }
    }
}

static void keep_pairs(const struct sifting *sifting, const struct condition_node *test,
                       uint64_t *bits)
{
    struct arena *room = &sifting->sieve->room;
    for (size_t row = 0; row < sifting->rows; row++) {
        struct cell a = vector_cell(&sifting->vectors[test->column], row, room);
        struct cell b = vector_cell(&sifting->vectors[test->other], row, room);
        bool passes = !a.is_null && !b.is_null && (condition_compare(&a, &b) & test->wanted);
        bits[row / WORD_BITS] &= ~((uint64_t)!passes << row % WORD_BITS);
    }
}

static void keep_passing(const struct sifting *sifting, const struct condition_node *test,
                         uint64_t *bits)
{
    const struct vector *vector = &sifting->vectors[test->column];
    bool wants_nulls = test->kind == CONDITION_NULL && test->wanted == CONDITION_EQUAL;
    if (vector->has_nulls || wants_nulls) {
        keep_span(vector->form == VECTOR_TEXTS ? &vector->words : &vector->marks, vector->rows,
                  (struct span){VECTOR_NULL, 0, !wants_nulls}, false, bits);
    }
    bool is_in_order = vector->form != VECTOR_TEXTS || column_type_is_string(vector->column.type);
    if (test->kind == CONDITION_PAIR) {
        keep_pairs(sifting, test, bits);
    } else if (test->kind == CONDITION_COMPARE && is_in_order) {
        keep_span(&vector->words, vector->rows, find_span(vector, test),
                  has_bits_of_doubles(vector), bits);
    } else if (test->kind != CONDITION_NULL) {
        keep_tested(sifting, test, bits);
    }
    arena_clear(&sifting->sieve->room);
}

/* Appends the node's bits. */
static void sift(const struct sifting *sifting, const struct condition_node *node)
{
    struct buffer *all = &sifting->sieve->bits;
    size_t start = all->len;
    size_t count = howmany(sifting->rows, WORD_BITS);
    size_t size = count * sizeof(uint64_t);
    uint64_t *bits = memset(buffer_extend(all, size), node->kind == CONDITION_ANY ? 0 : 0xFF, size);
    if (condition_is_test(node)) {
        keep_passing(sifting, node, bits);
    }
    for (const struct condition_node *part = node + 1; part < node + node->size && !*sifting->stop;
         part += part->size) {
        sift(sifting, part);
        all->len -= size;
        bits = (uint64_t *)(all->data + start);
        for (size_t i = 0; i < count; i++) {
            uint64_t more = bits[count + i];
            bits[i] = node->kind == CONDITION_ANY ? bits[i] | more : bits[i] & more;
        }
    }
}

void sieve_run(struct sieve *sieve, const struct condition *condition, const struct vector *vectors,
               uint32_t rows, const atomic_bool *stop)
{
    static const struct condition_node always = {.kind = CONDITION_ALL, .size = 1};
    sieve->bits.len = 0;
    sift(&(struct sifting){sieve, vectors, rows, stop},
         condition->count > 0 ? condition->nodes : &always);
}

uint32_t sieve_take(const struct sieve *sieve, uint32_t *next, uint32_t end, uint32_t most,
                    uint32_t *rows)
{
    const uint64_t *bits = (const uint64_t *)sieve->bits.data;
    uint32_t count = 0;
    for (uint32_t row = *next; row < end; row = (row | (WORD_BITS - 1)) + 1) {
        for (uint64_t left = bits[row / WORD_BITS] >> row % WORD_BITS; left != 0;
             left &= left - 1) {
            uint32_t found = row + (uint32_t)__builtin_ctzll(left);
            if (found >= end) {
                break;
            }
            rows[count++] = found;
            if (count == most) {
                *next = found + 1;
                return count;
            }
        }
    }
    *next = end;
    return count;
}
