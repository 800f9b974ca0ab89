/* Whether a cell's text is a number, strictly enough that codes such as 007 and +1 stay text. */
#pragma once

#include "api/common/base/slice.h"

/* Bits, so that a column can gather those of its cells. */
enum numeral_kind {
    /* An integer that a double holds too. */
    NUMERAL_INTEGER = 1,
    /* An integer of 64 bits that a double would round. */
    NUMERAL_WIDE = 2,
    NUMERAL_REAL = 4,
    NUMERAL_TEXT = 8,
    /* Only a column has this, beside the others: a cell was `is_loose`. */
    NUMERAL_LOOSE = 16,
};

struct numeral {
    enum numeral_kind kind;
    int64_t integer;
    /* Set for all three kinds of number. */
    double real;
    /* It has blanks around it or is not finite, so as a key it cannot be found by its value. */
    bool is_loose;
};

struct numeral numeral_read(struct slice text);

/* What a column gathers of it. */
static inline unsigned numeral_bits(struct numeral numeral)
{
    return numeral.kind | (numeral.is_loose ? NUMERAL_LOOSE : 0U);
}

enum numeral_kind numeral_kind_of_integer(int64_t integer);
