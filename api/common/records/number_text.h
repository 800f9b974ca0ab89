/*
 * Numbers as text. The readers take the whole text, in any form that has only one meaning: with
 * padding, a plus sign or U+2212 for minus. If they cannot read it, they change nothing.
 */
#pragma once

#include "api/common/base/slice.h"

enum {
    NUMBER_TEXT_ROOM = 32
};

/* Returns the digits that `rest` starts with, if any, and leaves what follows them in `rest`. */
struct slice number_text_take_digits(struct slice *rest);

/* Also a whole number such as 3.0 or 1e3, exactly. Not 1.000, which may mean a thousand. */
bool number_text_read_i64(struct slice text, int64_t *number);
/* Correctly rounded. It may be inf or nan, but a finite number that is too large is refused. */
bool number_text_read_f64(struct slice text, double *number);

/* Forms that read back exactly. Each returns the length, and writes no NUL. */
size_t number_text_write_i64(int64_t number, char out[NUMBER_TEXT_ROOM]);
size_t number_text_write_f64(double number, char out[NUMBER_TEXT_ROOM]);
