#include "api/cli/formats/number.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstring>

namespace
{

/* Any decimal of this many digits survives the trip to a normal double and back. */
constexpr int SAFE_DIGITS = 15;
/* Any double survives the trip to a decimal of this many digits and back. */
constexpr int FULL_DIGITS = 17;

size_t write_general(double number, int digits, char *out)
{
    auto written =
        std::to_chars(out, out + NUMBER_ROOM, number, std::chars_format::general, digits);
    return static_cast<size_t>(written.ptr - out);
}

size_t write_by_trial(double number, char *out)
{
    for (int digits = SAFE_DIGITS; digits < FULL_DIGITS; digits++) {
        size_t len = write_general(number, digits, out);
        double again = NAN;
        std::from_chars(out, out + len, again);
        if (again == number) {
            return len;
        }
    }
    return write_general(number, FULL_DIGITS, out);
}

bool is_power_of_two(double number)
{
    uint64_t bits;
    std::memcpy(&bits, &number, sizeof bits);
    return bits << 12 == 0;
}

/* The fewest digits that give a positive number back. The first stands for 10^exponent. */
struct shortest {
    char digits[NUMBER_ROOM];
    int count;
    int exponent;
};

shortest find_shortest(double number)
{
    shortest found;
    char *text = found.digits;
    char *end = std::to_chars(text, text + NUMBER_ROOM, number, std::chars_format::scientific).ptr;
    /* The text is D[.DDD]e+XX[X]. */
    char *mark = end[-4] == 'e' ? end - 4 : end - 5;
    found.exponent = 0;
    for (const char *at = mark + 2; at < end; at++) {
        found.exponent = 10 * found.exponent + (*at - '0');
    }
    if (mark[1] == '-') {
        found.exponent = -found.exponent;
    }
    found.count = std::max(static_cast<int>(mark - text) - 1, 1);
    std::copy_n(text + 2, found.count - 1, text + 1);
    return found;
}

/* Without an exponent. Returns the end. */
char *write_fixed(const shortest &number, char *out)
{
    int whole = number.exponent + 1;
    if (whole <= 0) {
        out = std::copy_n("0.000", 2 - whole, out);
        return std::copy_n(number.digits, number.count, out);
    }
    if (number.count <= whole) {
        out = std::copy_n(number.digits, number.count, out);
        return std::fill_n(out, whole - number.count, '0');
    }
    out = std::copy_n(number.digits, whole, out);
    *out++ = '.';
    return std::copy_n(number.digits + whole, number.count - whole, out);
}

/*
 * The precision rises from 15. A normal number's shortest digits are what %g gives at the
 * first precision that is enough, so no trial is needed. Powers of two are the exception: the gap
 * below them is narrower, so the nearest decimal may miss where a farther one above does not.
 */
size_t write_real(double number, char *out)
{
    if (!std::isnormal(number)) {
        return write_by_trial(number, out);
    }
    shortest found = find_shortest(std::fabs(number));
    int precision = std::max(found.count, SAFE_DIGITS);
    if (precision > SAFE_DIGITS && is_power_of_two(number)) {
        return write_by_trial(number, out);
    }
    if (found.exponent < -4 || found.exponent >= precision) {
        return write_general(number, precision, out);
    }
    char *start = out;
    if (number < 0) {
        *start++ = '-';
    }
    return static_cast<size_t>(write_fixed(found, start) - out);
}

} // namespace

size_t number_write_u64(uint64_t number, char *out)
{
    return static_cast<size_t>(std::to_chars(out, out + NUMBER_ROOM, number).ptr - out);
}

size_t number_write_i64(int64_t number, char *out)
{
    return static_cast<size_t>(std::to_chars(out, out + NUMBER_ROOM, number).ptr - out);
}

size_t number_write_f64(double number, char *out)
{
    return write_real(number, out);
}

bool number_read_f64(const char *text, size_t len, double *number)
{
    auto read = std::from_chars(text, text + len, *number);
    return read.ec == std::errc() && read.ptr == text + len && std::isfinite(*number);
}
