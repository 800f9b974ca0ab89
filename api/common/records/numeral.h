/* Whether a cell's text is a number, strictly enough that codes such as 007 and +1 stay text. */
#pragma once

#include "api/common/base/slice.h"

enum numeral_kind {
    /* An integer that a double holds too. */
    NUMERAL_INTEGER,
    /* An integer of 64 bits that a double would round. */
    NUMERAL_WIDE,
    NUMERAL_REAL,
    NUMERAL_TEXT,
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
