#include "api/common/records/numeral.h"

#include "api/common/base/text.h"
#include "api/common/records/number_text.h"
#include "api/common/records/padding.h"

/* A text such as 1e-999 is too small for a double. */
static bool is_lost(struct slice text, double number)
{
    __int128_t zero;
    return number == 0 && !number_text_read_decimal(text, 1, 1, &zero);
}

static struct numeral read_digits(struct slice text)
{
    struct numeral numeral = {.kind = NUMERAL_TEXT};
    bool is_negative = text.len > 0 && text.data[0] == '-';
    struct slice body = slice_after(text, is_negative);
    size_t digits = number_text_take_digits(&(struct slice){body.data, body.len}).len;
    if (body.len == 0 || (digits > 1 && body.data[0] == '0')) {
        return numeral;
    }
    uint64_t magnitude;
    if (digits < body.len) {
        bool is_bare = (digits > 0 || body.data[0] == '.') && padding_strip(text).len == text.len;
        bool is_real =
            is_bare && number_text_read_f64(text, &numeral.real) && !is_lost(text, numeral.real);
        numeral.kind = is_real ? NUMERAL_REAL : NUMERAL_TEXT;
    } else if (text_parse_u64(body, (uint64_t)INT64_MAX + is_negative, &magnitude)) {
        numeral.integer = (int64_t)(is_negative ? 0 - magnitude : magnitude);
        numeral.real = is_negative ? -(double)magnitude : (double)magnitude;
        numeral.kind = number_text_fits_f64(numeral.integer) ? NUMERAL_INTEGER : NUMERAL_WIDE;
    }
    return numeral;
}

/* As programs write them. "Nan" and "INF" are rather a name and a code. */
static bool is_not_finite(struct slice text)
{
    struct slice body = slice_after(text, text.len > 0 && text.data[0] == '-');
    return slice_is(body, "nan") || slice_is(body, "NaN") || slice_is(body, "inf") ||
           slice_is(body, "Inf") || slice_is(body, "Infinity");
}

struct numeral numeral_read(struct slice text)
{
    struct numeral numeral = read_digits(text);
    if (numeral.kind != NUMERAL_TEXT) {
        return numeral;
    }
    text = text_trim(text);
    numeral = read_digits(text);
    if (is_not_finite(text) && number_text_read_f64(text, &numeral.real)) {
        numeral.kind = NUMERAL_REAL;
    }
    numeral.is_loose = numeral.kind != NUMERAL_TEXT;
    return numeral;
}
