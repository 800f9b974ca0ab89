#include "api/common/records/number_text.h"

#include <math.h>

#include "api/common/records/charconv.h"
#include "api/common/records/padding.h"

#define OUT_OF_LINE __attribute__((noinline))

enum {
    /* A double holds any integer of this many digits, and ten to this power. */
    EXACT_DIGITS = 15,
    /* An integer of this many digits cannot overflow. */
    SAFE_DIGITS = 18
};

static const char *add_digits(const char *at, const char *end, int64_t *digits)
{
    for (; at < end && *at >= '0' && *at <= '9'; at++) {
        *digits = *digits * 10 + (*at - '0');
    }
    return at;
}

static bool take(struct slice *rest, const char *wanted)
{
    bool is_there = slice_starts_with(*rest, slice_of_text(wanted));
    *rest = slice_after(*rest, is_there ? strlen(wanted) : 0);
    return is_there;
}

/* True for a minus. */
static bool take_sign(struct slice *rest)
{
    return !take(rest, "+") && (take(rest, "-") || take(rest, "\u2212"));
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
    if (!take(rest, "e") && !take(rest, "E")) {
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

/* The first digit stands for ten to the power of `place`. False for a fraction or an overflow. */
static bool add_places(struct slice digits, int64_t place, uint64_t *sum)
{
    for (size_t i = 0; i < digits.len; i++, place--) {
        uint64_t worth = (uint64_t)(digits.data[i] - '0');
        if (worth > 0 && (place < 0 || place > SAFE_DIGITS)) {
            return false;
        }
        for (int64_t power = 0; worth > 0 && power < place; power++) {
            worth *= 10;
        }
        *sum += worth;
    }
    return true;
}

OUT_OF_LINE static bool read_any_i64(struct slice text, int64_t *number)
{
    struct slice rest = padding_strip(text);
    bool is_negative = take_sign(&rest);
    struct slice whole = number_text_take_digits(&rest);
    struct slice fraction = take(&rest, ".") ? number_text_take_digits(&rest) : slice_of(NULL, 0);
    bool may_be_thousands = whole.len >= 1 && whole.len <= 3 && whole.data[0] != '0' &&
                            fraction.len == 3 && rest.len == 0;
    int64_t exponent = 0;
    uint64_t magnitude = 0;
    if (whole.len + fraction.len == 0 || may_be_thousands || !take_exponent(&rest, &exponent) ||
        rest.len > 0 || !add_places(whole, exponent + (int64_t)whole.len - 1, &magnitude) ||
        !add_places(fraction, exponent - 1, &magnitude) ||
        magnitude > (uint64_t)INT64_MAX + is_negative) {
        return false;
    }
    *number = (int64_t)(is_negative ? 0 - magnitude : magnitude);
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
    return charconv_write_f64(number, is_moderate, out, NUMBER_TEXT_ROOM);
}
