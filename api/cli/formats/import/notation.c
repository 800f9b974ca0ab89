#include "api/cli/formats/import/notation.h"

#include "api/common/base/text.h"
#include "api/common/records/number_text.h"
#include "api/common/records/padding.h"
#include "api/common/records/time_text.h"

/* Groups of three digits; with commas also of two before the last, as in India. */
static bool take_whole_part(struct slice *rest, struct slice separator, struct buffer *out)
{
    struct slice first = number_text_take_digits(rest);
    buffer_append(out, first.len > 0 ? first : slice_of_text("0"));
    if (!padding_take_separator(rest, separator)) {
        return first.len > 0 ? first.len == 1 || first.data[0] != '0' : rest->len > 1;
    }
    struct slice group;
    do {
        group = number_text_take_digits(rest);
        buffer_append(out, group);
    } while ((group.len == 3 || (group.len == 2 && slice_is(separator, ","))) &&
             padding_take_separator(rest, separator));
    return first.len >= 1 && first.len <= 3 && first.data[0] != '0' && group.len == 3;
}

/* True only for a number that has a separator or a decimal comma. */
static bool rewrite_number(const struct notation *notation, struct slice rest, struct buffer *out)
{
    size_t start = out->len;
    if (slice_take(&rest, "-") || slice_take(&rest, "\u2212")) {
        buffer_append_byte(out, '-');
    } else if (!slice_is(notation->thousands, " ")) {
        /* With spaces, +47 123 456 is rather a telephone's number. */
        slice_take(&rest, "+");
    }
    struct slice plain = rest;
    number_text_take_digits(&plain);
    if (!take_whole_part(&rest, notation->thousands, out)) {
        return false;
    }
    bool is_changed = rest.len < plain.len;
    if (slice_take(&rest, notation->has_decimal_comma ? "," : ".")) {
        struct slice fraction = number_text_take_digits(&rest);
        buffer_append_byte(out, '.');
        buffer_append(out, fraction);
        is_changed = fraction.len > 0 && (is_changed || notation->has_decimal_comma);
    }
    buffer_append(out, rest);
    double number;
    return is_changed && (rest.len == 0 || (rest.data[0] | 0x20) == 'e') &&
           number_text_read_f64(slice_after(buffer_slice(out), start), &number);
}

static bool take_number(struct slice *rest, size_t most_digits, unsigned *number)
{
    struct slice digits = number_text_take_digits(rest);
    uint64_t value = 0;
    bool ok = digits.len <= most_digits && text_parse_u64(digits, UINT32_MAX, &value);
    *number = (unsigned)value;
    return ok;
}

/* The hour may lack its zero, and AM or PM may follow. What else follows is left as it is. */
static bool rewrite_time_of_day(struct slice rest, struct buffer *out)
{
    slice_take(&rest, ",");
    unsigned hour;
    if (!slice_take(&rest, " ") && !slice_take(&rest, "T")) {
        return false;
    }
    rest = padding_strip(rest);
    if (!take_number(&rest, 2, &hour) || !slice_starts_with(rest, slice_of_text(":"))) {
        return false;
    }
    struct slice clock = slice_of(rest.data, 0);
    while (slice_take(&rest, ":") || slice_take(&rest, ".")) {
        clock.len += 1 + number_text_take_digits(&rest).len;
    }
    struct slice half = padding_strip(rest);
    if (half.len >= 2 && (half.data[1] | 0x20) == 'm' &&
        ((half.data[0] | 0x20) == 'a' || (half.data[0] | 0x20) == 'p')) {
        if (hour < 1 || hour > 12) {
            return false;
        }
        hour = hour % 12 + ((half.data[0] | 0x20) == 'p' ? 12 : 0);
        rest = slice_after(half, 2);
    }
    buffer_printf(out, "T%02u", hour);
    buffer_append(out, clock);
    buffer_append(out, rest);
    return true;
}

static bool rewrite_date(enum date_order order, struct slice rest, struct buffer *out)
{
    struct slice whole = rest;
    unsigned first;
    unsigned second;
    unsigned year;
    if (!take_number(&rest, 2, &first) || rest.len == 0) {
        return false;
    }
    char mark[] = {rest.data[0], '\0'};
    if (strspn(mark, "/.-") == 0 || !slice_take(&rest, mark) || !take_number(&rest, 2, &second) ||
        !slice_take(&rest, mark)) {
        return false;
    }
    size_t before_year = whole.len - rest.len;
    if (!take_number(&rest, 4, &year)) {
        return false;
    }
    size_t year_digits = whole.len - rest.len - before_year;
    /* 1.2.24 is rather a version. The century is that of strptime(3). */
    if (year_digits == 2 && (mark[0] == '/' || before_year == 6)) {
        year += year < 69 ? 2000 : 1900;
    } else if (year_digits != 4) {
        return false;
    }
    size_t start = out->len;
    buffer_printf(out, "%04u-%02u-%02u", year, order == DATE_DAY_FIRST ? second : first,
                  order == DATE_DAY_FIRST ? first : second);
    int64_t seconds;
    return (rest.len == 0 || rewrite_time_of_day(rest, out)) &&
           time_text_read(slice_after(buffer_slice(out), start), &seconds);
}

bool notation_has_thousands_points(struct slice cell)
{
    struct notation with_points = {.has_decimal_comma = true, .thousands = {".", 1}};
    struct buffer plain = {0};
    bool has =
        slice_contains(cell, slice_of_text(".")) && rewrite_number(&with_points, cell, &plain);
    buffer_fini(&plain);
    return has;
}

/* `out` is left with anything at its end, unless the cell was rewritten. */
static enum notation_fit try_forms(const struct notation *notation, struct slice cell,
                                   struct buffer *out)
{
    size_t start = out->len;
    if (rewrite_number(notation, cell, out)) {
        return NOTATION_NUMBER;
    }
    out->len = start;
    enum date_order order = notation->date_order;
    if (order != DATE_ORDER_UNKNOWN && rewrite_date(order, cell, out)) {
        return NOTATION_DATE;
    }
    if (order != DATE_ORDER_UNKNOWN &&
        rewrite_date(order == DATE_DAY_FIRST ? DATE_MONTH_FIRST : DATE_DAY_FIRST, cell, out)) {
        return NOTATION_OTHER_ORDER;
    }
    if (notation->has_decimal_comma && notation_has_thousands_points(cell)) {
        return NOTATION_STRAY_POINT;
    }
    double number;
    if (number_text_read_f64(cell, &number)) {
        bool has_point = slice_contains(cell, slice_of_text("."));
        return notation->has_decimal_comma && has_point ? NOTATION_TEXT : NOTATION_PLAIN;
    }
    int64_t seconds;
    return time_text_read(cell, &seconds) ? NOTATION_PLAIN : NOTATION_TEXT;
}

enum notation_fit notation_rewrite(const struct notation *notation, struct slice cell,
                                   struct buffer *out)
{
    cell = padding_strip(cell);
    /* Most cells are a few digits, or a word other than nan and inf. */
    struct slice rest = cell;
    if (number_text_take_digits(&rest).len == cell.len) {
        return NOTATION_PLAIN;
    }
    int letter = cell.data[0] | 0x20;
    if (letter >= 'a' && letter <= 'z' && letter != 'n' && letter != 'i') {
        return NOTATION_TEXT;
    }
    size_t start = out->len;
    enum notation_fit fit = try_forms(notation, cell, out);
    if (fit != NOTATION_NUMBER && fit != NOTATION_DATE) {
        out->len = start;
    }
    return fit;
}
