/*
 * Numbers as text. The readers take the whole text, in any form that has only one meaning: with
 * padding, a plus sign or U+2212 for minus. If they cannot read it, they change nothing.
 */
#pragma once

#include "api/common/base/slice.h"

enum {
    NUMBER_TEXT_ROOM = 48
};

/* Returns the digits that `rest` starts with, if any, and leaves what follows them in `rest`. */
struct slice number_text_take_digits(struct slice *rest);

/* Also a whole number such as 3.0 or 1e3, exactly. Not 1.000, which may mean a thousand. */
bool number_text_read_i64(struct slice text, int64_t *number);
/* Correctly rounded. It may be inf or nan, but a finite number that is too large is refused. */
bool number_text_read_f64(struct slice text, double *number);

/* Its digits without the point: at most `precision`, of which `scale` follow that. Never rounds. */
bool number_text_read_decimal(struct slice text, unsigned precision, unsigned scale,
                              __int128_t *digits);

/*
 * The greatest such digits that are not above the number, which may have any count of places. One
 * that needs over 38 digits gives ten to the 38, with its sign.
 */
bool number_text_read_floor(struct slice text, unsigned scale, __int128_t *digits, bool *is_exact);

/* Whether it is only digits, perhaps after a sign. */
bool number_text_is_integer(struct slice text);
__int128_t number_text_power_of_ten(int64_t exponent);
bool number_text_fits_digits(__int128_t digits, unsigned precision);

static inline bool number_text_fits_f64(int64_t integer)
{
    double real = (double)integer;
    return real < 0x1p63 && (int64_t)real == integer;
}

/* Forms that read back exactly. Each returns the length, and writes no NUL. */
size_t number_text_write_i64(int64_t number, char out[NUMBER_TEXT_ROOM]);
size_t number_text_write_f64(double number, char out[NUMBER_TEXT_ROOM]);
size_t number_text_write_decimal(__int128_t digits, unsigned scale, char out[NUMBER_TEXT_ROOM]);
