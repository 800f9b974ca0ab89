/* Whether a cell's text is a number, strictly enough that codes such as 007 and +1 stay text. */
#pragma once

#include "api/base/slice.h"

/* Bits, so that a column can gather those of its cells. */
enum numeral_kind {
    /* An integer that a double holds too. */
    NUMERAL_INTEGER = 1,
    /* An integer of 64 bits that a double would round. */
    NUMERAL_WIDE = 2,
    NUMERAL_REAL = 4,
    NUMERAL_TEXT = 8,
};

struct numeral {
    enum numeral_kind kind;
    int64_t integer;
    /* Set for all three kinds of number. */
    double real;
};

struct numeral numeral_read(struct slice text);
enum numeral_kind numeral_kind_of_integer(int64_t integer);
