#include "api/common/records/number_text.h"

#include <math.h>
#include <sys/param.h>

#include "api/common/records/charconv.h"
#include "api/common/records/padding.h"

#define OUT_OF_LINE __attribute__((noinline))

enum {
    /* A double holds any integer of this many digits, and ten to this power. */
    EXACT_DIGITS = 15,
    /* An integer of this many digits cannot overflow. */
    SAFE_DIGITS = 18,
    /* And nor can one of 128 bits with this many. */
    MOST_DIGITS = 38
};

static const char *add_digits(const char *at, const char *end, int64_t *digits)
{
    for (; at < end && *at >= '0' && *at <= '9'; at++) {
        *digits = *digits * 10 + (*at - '0');
    }
    return at;
}

/* True for a minus. */
static bool take_sign(struct slice *rest)
{
    return !slice_take(rest, "+") && (slice_take(rest, "-") || slice_take(rest, "\u2212"));
}

struct slice number_text_take_digits(struct slice *rest)
{
    struct slice digits = slice_of(rest->data, 0);
    while (digits.len < rest->len && rest->data[digits.len] >= '0' &&
           rest->data[digits.len] <= '9') {
        digits.len++;
    }
    *rest = slice_after(*rest, digits.len);
    return digits;
}

/* Leaves `exponent` alone if there is none. One that no text could offset is cut down. */
static bool take_exponent(struct slice *rest, int64_t *exponent)
{
    if (!slice_take(rest, "e") && !slice_take(rest, "E")) {
        return true;
    }
    bool is_negative = take_sign(rest);
    struct slice digits = number_text_take_digits(rest);
    for (size_t i = 0; i < digits.len && *exponent < UINT32_MAX; i++) {
        *exponent = *exponent * 10 + (digits.data[i] - '0');
    }
    *exponent *= is_negative ? -1 : 1;
    return digits.len > 0;
}

__int128_t number_text_power_of_ten(int64_t exponent)
{
    __int128_t power = 1;
    while (exponent-- > 0) {
        power *= 10;
    }
    return power;
}

/* The first digit stands for ten to the power of `place`. False if one is outside the places. */
static bool add_places(struct slice digits, int64_t place, int64_t places, __int128_t *sum)
{
    __int128_t whole = 0;
    for (size_t i = 0; i < digits.len; i++, place--) {
        if (place >= 0 && place < places) {
            whole = whole * 10 + (digits.data[i] - '0');
        } else if (digits.data[i] != '0') {
            return false;
        }
    }
    *sum += whole > 0 ? whole * number_text_power_of_ten(place + 1) : 0;
    return true;
}

bool number_text_read_decimal(struct slice text, unsigned precision, unsigned scale,
                              __int128_t *digits)
{
    struct slice rest = padding_strip(text);
    bool is_negative = take_sign(&rest);
    struct slice whole = number_text_take_digits(&rest);
    struct slice fraction =
        slice_take(&rest, ".") ? number_text_take_digits(&rest) : slice_of(NULL, 0);
    bool may_be_thousands = scale == 0 && whole.len >= 1 && whole.len <= 3 &&
                            whole.data[0] != '0' && fraction.len == 3 && rest.len == 0;
    int64_t exponent = 0;
    __int128_t size = 0;
    if (whole.len + fraction.len == 0 || may_be_thousands || !take_exponent(&rest, &exponent) ||
        rest.len > 0 ||
        !add_places(whole, exponent + scale + (int64_t)whole.len - 1, precision, &size) ||
        !add_places(fraction, exponent + scale - 1, precision, &size)) {
        return false;
    }
    *digits = is_negative ? -size : size;
    return true;
}

bool number_text_read_floor(struct slice text, unsigned scale, __int128_t *digits, bool *is_exact)
{
    bool is_negative = take_sign(&text);
    struct slice parts[2] = {number_text_take_digits(&text)};
    if (slice_take(&text, ".")) {
        parts[1] = number_text_take_digits(&text);
    }
    int64_t exponent = 0;
    if (parts[0].len + parts[1].len == 0 || !take_exponent(&text, &exponent) || text.len > 0) {
        return false;
    }
    int64_t place = exponent + scale + (int64_t)parts[0].len - 1;
    __int128_t size = 0;
    bool fits = true;
    *is_exact = true;
    for (int i = 0; i < 2; i++) {
        struct slice kept = slice_of(parts[i].data, MIN(parts[i].len, (size_t)MAX(place + 1, 0)));
        fits &= add_places(kept, place, MOST_DIGITS, &size);
        *is_exact &= add_places(slice_after(parts[i], kept.len), -1, 0, &size);
        place -= (int64_t)parts[i].len;
    }
    size = fits ? size + (is_negative && !*is_exact) : number_text_power_of_ten(MOST_DIGITS);
    *digits = is_negative ? -size : size;
    return true;
}

bool number_text_fits_digits(__int128_t digits, unsigned precision)
{
    __int128_t limit = number_text_power_of_ten(precision);
    return digits < limit && digits > -limit;
}

bool number_text_is_integer(struct slice text)
{
    take_sign(&text);
    return number_text_take_digits(&text).len > 0 && text.len == 0;
}

OUT_OF_LINE static bool read_any_i64(struct slice text, int64_t *number)
{
    __int128_t digits;
    if (!number_text_read_decimal(text, SAFE_DIGITS + 1, 0, &digits) || digits != (int64_t)digits) {
        return false;
    }
    *number = (int64_t)digits;
    return true;
}

bool number_text_read_i64(struct slice text, int64_t *number)
{
    if (text.len == 0) {
        return false;
    }
    const char *end = text.data + text.len;
    const char *start = text.data + (text.data[0] == '-');
    int64_t digits = 0;
    if (start == end || end - start > SAFE_DIGITS || add_digits(start, end, &digits) != end) {
        return read_any_i64(text, number);
    }
    *number = start > text.data ? -digits : digits;
    return true;
}

OUT_OF_LINE static bool read_any_f64(struct slice text, double *number)
{
    struct slice rest = padding_strip(text);
    bool is_negative = take_sign(&rest);
    if (rest.len == 0 || rest.data[0] == '-' || !charconv_read_f64(rest.data, rest.len, number)) {
        return false;
    }
    *number = is_negative ? -*number : *number;
    return true;
}

/* A text like "12.50" is one exact number over another, and a division rounds correctly. */
bool number_text_read_f64(struct slice text, double *number)
{
    static const double powers_of_ten[EXACT_DIGITS] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6, 1e7,
                                                       1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14};
    if (text.len == 0 || text.len > EXACT_DIGITS) {
        return read_any_f64(text, number);
    }
    const char *end = text.data + text.len;
    int64_t digits = 0;
    const char *point = add_digits(text.data, end, &digits);
    const char *fraction = point < end && *point == '.' ? point + 1 : point;
    if (point == text.data || add_digits(fraction, end, &digits) != end) {
        return read_any_f64(text, number);
    }
    *number = (double)digits / powers_of_ten[end - fraction];
    return true;
}

size_t number_text_write_i64(int64_t number, char out[NUMBER_TEXT_ROOM])
{
    return charconv_write_i64(number, out, NUMBER_TEXT_ROOM);
}

size_t number_text_write_f64(double number, char out[NUMBER_TEXT_ROOM])
{
    /* The shortest form of 100000 is 1e+05, which few would write. */
    bool is_moderate = fabs(number) >= 1e-4 && fabs(number) < 1e16;
    return charconv_write_f64(isnan(number) ? NAN : number, is_moderate, out, NUMBER_TEXT_ROOM);
}

size_t number_text_write_decimal(__int128_t digits, unsigned scale, char out[NUMBER_TEXT_ROOM])
{
    char room[NUMBER_TEXT_ROOM];
    char *at = room + sizeof room;
    __uint128_t size = digits < 0 ? 0 - (__uint128_t)digits : (__uint128_t)digits;
    for (unsigned place = 0; size > 0 || place <= scale; place++, size /= 10) {
        if (place == scale && scale > 0) {
            *--at = '.';
        }
        *--at = (char)('0' + size % 10);
    }
    if (digits < 0) {
        *--at = '-';
    }
    size_t len = (size_t)(room + sizeof room - at);
    memcpy(out, at, len);
    return len;
}
