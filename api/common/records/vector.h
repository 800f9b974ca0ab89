/*
 * The cells of one column in some thousands of rows: the form in which column copies hold them, and
 * in which workers get them. It gives back each cell, and its text as it was written.
 *
 * Its bytes are a `struct vector_head`, the packed words, and then one of two things:
 *
 * - A dictionary: two packed arrays of how much each text shares with the one before and how much
 *   it adds, and what they add.
 * - The packed marks, and the odd texts: their packed rows, their packed offsets, and their bytes.
 *
 * Only the daemon makes these bytes, so a reader trusts them.
 */
#pragma once

#include "api/common/records/cell.h"
#include "api/common/records/packed.h"

enum vector_form {
    /*
     * A row's word is its cell: the `i64` of an integer, a bool or a date, a double's bits, a
     * decimal's digits, or a time or duration as a count of its column's unit.
     */
    VECTOR_WORDS,
    /* For doubles: the cell is the word divided by ten to the power of `scale`. */
    VECTOR_SCALED,
    /*
     * The word is a code: 0 for null, or else the place of a text in a sorted dictionary, from 1.
     * Strings always have this form. Cells of other types have it if words cannot give them back.
     */
    VECTOR_TEXTS,
};

enum {
    /* Readers unpack this many rows at a time, which stay in the processor's first cache. */
    VECTOR_BLOCK = 1024,
    /* The mark of a row that is null, and of one that has the one text of its value. */
    VECTOR_NULL = 0,
    VECTOR_PLAIN = 1,
    /* That of a row whose text is listed, since it follows no rule: 5e-6 among plain numbers. */
    VECTOR_ODD = 2,
    /* That of a scaled number that was text is this, plus its digits after the point. */
    VECTOR_PLACES = 3,
    VECTOR_MAX_SCALE = 18,
    /* So many bytes after a text of a dictionary may be read. */
    VECTOR_TEXT_PADDING = 16
};

struct vector_head {
    uint32_t rows;
    uint8_t form;
    uint8_t scale;
    uint16_t unused;
    /* Of the dictionary, or else of the odd texts. */
    uint32_t text_count;
    uint32_t text_bytes;
};

/* Zero it once. It may then be opened any number of times. */
struct vector {
    /* As column_as_read gives it. */
    struct column column;
    enum vector_form form;
    uint32_t rows;
    unsigned scale;
    /* Ten to that power. */
    double divisor;
    bool has_nulls;
    /* The word of a null is among those of the other rows, so `least` and `greatest` hold for all.
     */
    struct packed words;
    /* Unused with a dictionary. */
    struct packed marks;
    uint32_t odd_count;
    struct slice odd_texts;

    /* With the code of null. */
    uint32_t code_count;
    /* Code c has the bytes of `texts` from offsets[c] to offsets[c + 1]. */
    const uint32_t *offsets;
    const char *texts;
    /* No text is longer. */
    size_t text_limit;

    struct buffer stored_dictionary;
    struct buffer dictionary;
};

/* Borrows the bytes, and the column's name. */
void vector_open(struct vector *vector, const struct column *column, struct slice bytes);
/* False if opening these bytes would replace its dictionary. */
bool vector_keeps_codes(const struct vector *vector, struct slice bytes);
void vector_fini(struct vector *vector);
/* The memory that opening these bytes takes. */
size_t vector_measure(struct slice bytes);

static inline struct slice vector_entry(const struct vector *vector, size_t code)
{
    return slice_of(vector->texts + vector->offsets[code],
                    vector->offsets[code + 1] - vector->offsets[code]);
}

/* Turns a double's bits into a number that rises with it, and back. A positive NaN is above all. */
static inline int64_t vector_rank_of_bits(int64_t bits)
{
    return bits < 0 ? bits ^ INT64_MAX : bits;
}

bool vector_is_null(const struct vector *vector, size_t row);
/* What a word that is not null stands for. The cell may point into the vector or `room`. */
struct cell vector_cell_of(const struct vector *vector, int64_t word, struct arena *room);
struct cell vector_cell(const struct vector *vector, size_t row, struct arena *room);
/* A string itself, or another cell's text as it was written. It is not null, and may be in `room`.
 */
struct slice vector_text(const struct vector *vector, size_t row, struct buffer *room);

/* Whether its words are numbers whose nearest doubles can be had without their text. */
bool vector_has_reals(const struct vector *vector);
/* They may take the place of the words. */
void vector_find_reals(const struct vector *vector, const int64_t *words, size_t count,
                       double *reals);

/* The word of a cell that is no string, in VECTOR_WORDS. False if it has none. */
bool vector_find_word(const struct cell *cell, const struct column *column, int64_t *word);
