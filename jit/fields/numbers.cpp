#include "jit/fields/numbers.h"

#include <charconv>
#include <cmath>
#include <cstdlib>
#include <string>

namespace
{

/* A double holds any integer of this many digits, and ten to this power. */
constexpr size_t EXACT_DIGITS = 15;
constexpr double powers_of_ten[EXACT_DIGITS] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6, 1e7,
                                                1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14};

struct span {
    const char *start;
    const char *end;
};

bool is_blank(char byte)
{
    return byte == ' ' || (byte >= '\t' && byte <= '\r');
}

/* Without the blanks and the plus sign, which std::from_chars does not take. */
span bare(yak_text text)
{
    span number = {text.data, text.data + text.len};
    while (number.start < number.end && is_blank(*number.start)) {
        number.start++;
    }
    while (number.start < number.end && is_blank(number.end[-1])) {
        number.end--;
    }
    if (number.end - number.start >= 2 && number.start[0] == '+' && number.start[1] != '-') {
        number.start++;
    }
    return number;
}

const char *add_digits(const char *at, const char *end, int64_t &digits)
{
    for (; at < end && *at >= '0' && *at <= '9'; at++) {
        digits = digits * 10 + (*at - '0');
    }
    return at;
}

/* A text like "12.50" is one exact number over another, and a division rounds correctly. */
bool read_short_decimal(yak_text text, double *number)
{
    if (text.len > EXACT_DIGITS) {
        return false;
    }
    const char *end = text.data + text.len;
    int64_t digits = 0;
    const char *point = add_digits(text.data, end, digits);
    const char *fraction = point < end && *point == '.' ? point + 1 : point;
    if (point == text.data || add_digits(fraction, end, digits) != end) {
        return false;
    }
    *number = static_cast<double>(digits) / powers_of_ten[end - fraction];
    return true;
}

[[gnu::noinline]] bool read_any_f64(yak_text text, double *number)
{
    span digits = bare(text);
    double value = 0;
    auto read = std::from_chars(digits.start, digits.end, value);
    if (read.ec == std::errc::invalid_argument || read.ptr != digits.end ||
        digits.end[-1] == ')') { /* "nan(anything)" */
        return false;
    }
    /* A number that is too small is out of range too, but it rounds to zero. */
    if (read.ec == std::errc::result_out_of_range) {
        value = strtod(std::string(digits.start, digits.end).c_str(), nullptr);
        if (std::isinf(value)) {
            return false;
        }
    }
    *number = value;
    return true;
}

} // namespace

bool yak_to_i64(yak_text text, int64_t *number)
{
    if (text.data == nullptr) {
        return false;
    }
    span digits = bare(text);
    int64_t value = 0;
    auto read = std::from_chars(digits.start, digits.end, value);
    if (read.ec != std::errc() || read.ptr != digits.end) {
        return false;
    }
    *number = value;
    return true;
}

bool yak_to_f64(yak_text text, double *number)
{
    return text.data != nullptr && (read_short_decimal(text, number) || read_any_f64(text, number));
}

size_t numbers_write_i64(int64_t number, char *out)
{
    return static_cast<size_t>(std::to_chars(out, out + NUMBERS_ROOM, number).ptr - out);
}

size_t numbers_write_f64(double number, char *out)
{
    /* The shortest form of 100000 is 1e+05, which is no integer to yak_to_i64. */
    bool is_moderate = std::fabs(number) >= 1e-4 && std::fabs(number) < 1e16;
    auto written = is_moderate
                       ? std::to_chars(out, out + NUMBERS_ROOM, number, std::chars_format::fixed)
                       : std::to_chars(out, out + NUMBERS_ROOM, number);
    return static_cast<size_t>(written.ptr - out);
}
