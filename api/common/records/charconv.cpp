#include "api/common/records/charconv.h"

#include <charconv>
#include <cmath>
#include <cstdlib>
#include <string>

bool charconv_read_f64(const char *text, size_t len, double *number)
{
    double value = 0;
    auto read = std::from_chars(text, text + len, value);
    if (read.ec == std::errc::invalid_argument || read.ptr != text + len ||
        text[len - 1] == ')') { /* "nan(anything)" */
        return false;
    }
    if (read.ec == std::errc::result_out_of_range) {
        value = strtod(std::string(text, len).c_str(), nullptr);
        if (std::isinf(value)) {
            return false;
        }
    }
    *number = value;
    return true;
}

size_t charconv_write_i64(int64_t number, char *out, size_t room)
{
    return static_cast<size_t>(std::to_chars(out, out + room, number).ptr - out);
}

size_t charconv_write_f64(double number, bool is_fixed, char *out, size_t room)
{
    auto written = is_fixed ? std::to_chars(out, out + room, number, std::chars_format::fixed)
                            : std::to_chars(out, out + room, number);
    return static_cast<size_t>(written.ptr - out);
}
