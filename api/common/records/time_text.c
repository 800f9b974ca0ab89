#include "api/common/records/time_text.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "api/common/records/cell.h"
#include "api/common/records/number_text.h"
#include "api/common/records/padding.h"

enum {
    DAY = 86400,
    /* The calendar repeats after an era. */
    ERA_YEARS = 400,
    ERA_DAYS = 146097,
    /* From 1 March of the year 0 to 1970. */
    DAYS_TO_EPOCH = 719468,
    MAX_YEAR_DIGITS = 12
};

static int64_t days_in_month(int64_t year, int64_t month)
{
    static const int days[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    bool is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    return days[month - 1] + (month == 2 && is_leap);
}

/* Years count from March here, which puts the leap day last. */
static int64_t days_since_epoch(const struct civil *time)
{
    int64_t year = time->year - (time->month <= 2);
    int64_t era = year / ERA_YEARS - (year % ERA_YEARS < 0);
    year -= era * ERA_YEARS;
    int64_t day_of_year = (153 * ((time->month + 9) % 12) + 2) / 5 + time->day - 1;
    return era * ERA_DAYS + year * 365 + year / 4 - year / 100 + day_of_year - DAYS_TO_EPOCH;
}

/* A leap second is the first of the next minute, and 24:00 the start of the next day. */
bool civil_to_seconds(const struct civil *time, int64_t *seconds)
{
    int64_t of_day = time->hour * 3600 + time->minute * 60 + time->second;
    if (time->month < 1 || time->month > 12 || time->day < 1 ||
        time->day > days_in_month(time->year, time->month) || of_day > DAY || time->minute > 59 ||
        time->second > 60) {
        return false;
    }
    __int128_t total = (__int128_t)days_since_epoch(time) * DAY + of_day - time->offset;
    if (total != (int64_t)total) {
        return false;
    }
    *seconds = (int64_t)total;
    return true;
}

static bool take(struct slice *rest, char wanted)
{
    bool is_there = rest->len > 0 && rest->data[0] == wanted;
    *rest = slice_after(*rest, is_there);
    return is_there;
}

static inline bool has_digit_at(struct slice text, size_t at)
{
    return at < text.len && text.data[at] >= '0' && text.data[at] <= '9';
}

static inline bool take_number(struct slice *rest, size_t digits, int64_t *number)
{
    int64_t sum = 0;
    for (size_t i = 0; i < digits; i++) {
        if (!has_digit_at(*rest, i)) {
            return false;
        }
        sum = sum * 10 + (rest->data[i] - '0');
    }
    *number = sum;
    *rest = slice_after(*rest, digits);
    return true;
}

/* Two digits, or one that stands alone. */
static inline bool take_short(struct slice *rest, int64_t *number)
{
    return take_number(rest, 2, number) || take_number(rest, 1, number);
}

/* 1 or -1, or 0 if there is none. */
static inline int take_sign(struct slice *rest)
{
    return take(rest, '+') ? 1 : -(take(rest, '-') || slice_take(rest, "\u2212"));
}

static bool take_date(struct slice *rest, struct civil *time)
{
    int sign = take_sign(rest);
    size_t digits =
        sign != 0 ? number_text_take_digits(&(struct slice){rest->data, rest->len}).len : 4;
    if (digits < 4 || digits > MAX_YEAR_DIGITS || !take_number(rest, digits, &time->year)) {
        return false;
    }
    time->year *= sign < 0 ? -1 : 1;
    char mark = take(rest, '/') ? '/' : '-';
    if (mark == '/' || take(rest, mark)) {
        return take_short(rest, &time->month) && take(rest, mark) && take_short(rest, &time->day);
    }
    return take_number(rest, 2, &time->month) && take_number(rest, 2, &time->day);
}

/* Two digits if they follow, with or without a colon before them. */
static inline bool take_optional(struct slice *rest, int64_t *number)
{
    return !(take(rest, ':') || has_digit_at(*rest, 0)) || take_number(rest, 2, number);
}

bool time_text_take_fraction(struct slice *rest, int64_t *nanos)
{
    if (!take(rest, '.') && !take(rest, ',')) {
        return true;
    }
    struct slice digits = number_text_take_digits(rest);
    for (int64_t i = 0, unit = NANOS_PER_SECOND / 10; (size_t)i < digits.len; i++, unit /= 10) {
        *nanos += unit * (digits.data[i] - '0');
        *nanos = unit == 0 && digits.data[i] != '0' ? TIME_TEXT_TOO_FINE : *nanos;
    }
    return digits.len > 0;
}

static bool take_clock(struct slice *rest, struct civil *time)
{
    bool has_hour = rest->len > 1 && rest->data[1] == ':' ? take_number(rest, 1, &time->hour)
                                                          : take_number(rest, 2, &time->hour);
    if (!has_hour || !take_optional(rest, &time->minute)) {
        return false;
    }
    size_t before_seconds = rest->len;
    if (!take_optional(rest, &time->second)) {
        return false;
    }
    return rest->len == before_seconds || time_text_take_fraction(rest, &time->nanos);
}

static bool take_offset(struct slice *rest, struct civil *time)
{
    struct slice signed_rest = *rest;
    take(&signed_rest, ' ');
    int sign = take_sign(&signed_rest);
    if (sign == 0) {
        return true;
    }
    *rest = signed_rest;
    time->has_zone = true;
    int64_t hours = 0;
    int64_t minutes = 0;
    int64_t seconds = 0;
    bool ok = take_number(rest, 2, &hours) && take_optional(rest, &minutes) &&
              (!take(rest, ':') || take_number(rest, 2, &seconds));
    time->offset = sign * (hours * 3600 + minutes * 60 + seconds);
    return ok && hours < 24 && minutes < 60 && seconds < 60;
}

static inline bool is_utc(struct slice name)
{
    take(&name, ' ');
    return slice_is(name, "Z") || slice_is(name, "z") || slice_is(name, "UTC") ||
           slice_is(name, "GMT");
}

static bool read_civil(struct slice text, struct civil *time)
{
    *time = (struct civil){0};
    struct slice rest = padding_strip(text);
    if (!take_date(&rest, time)) {
        return false;
    }
    if (rest.len > 0 && !is_utc(rest) &&
        !((take(&rest, 'T') || take(&rest, 't') || take(&rest, ' ')) && take_clock(&rest, time) &&
          take_offset(&rest, time))) {
        return false;
    }
    time->has_zone |= rest.len > 0;
    return rest.len == 0 || (is_utc(rest) && time->offset == 0);
}

bool time_text_read_civil(struct slice text, struct civil *time)
{
    return read_civil(text, time) && time->nanos != TIME_TEXT_TOO_FINE;
}

bool time_text_read(struct slice text, int64_t *seconds)
{
    struct civil time;
    return read_civil(text, &time) && civil_to_seconds(&time, seconds);
}

static char *write_digits(char *out, int64_t number, int digits)
{
    for (int i = digits - 1; i >= 0; i--, number /= 10) {
        out[i] = (char)('0' + number % 10);
    }
    return out + digits;
}

static char *write_marked(char *out, char mark, int64_t number)
{
    *out = mark;
    return write_digits(out + 1, number, 2);
}

size_t time_text_write_date(int64_t days, char out[TIME_TEXT_ROOM])
{
    /* libc's years are ints, so it is asked only about the place within an era. */
    time_t within = days % ERA_DAYS * DAY;
    struct tm parts;
    gmtime_r(&within, &parts);
    int64_t year = parts.tm_year + 1900 + days / ERA_DAYS * ERA_YEARS;
    char *at = year >= 0 && year <= 9999 ? write_digits(out, year, 4)
                                         : out + sprintf(out, "%+05" PRId64, year);
    return (size_t)(write_marked(write_marked(at, '-', parts.tm_mon + 1), '-', parts.tm_mday) -
                    out);
}

uint8_t time_text_fraction_digits(int32_t nanos)
{
    uint8_t digits = 0;
    for (int32_t unit = NANOS_PER_SECOND; nanos % unit != 0; unit /= 1000) {
        digits += 3;
    }
    return digits;
}

size_t time_text_write_fraction(int32_t nanos, char *out)
{
    if (nanos == 0) {
        return 0;
    }
    *out = '.';
    write_digits(out + 1, nanos, 9);
    return 1U + time_text_fraction_digits(nanos);
}

size_t time_text_write(int64_t seconds, int32_t nanos, bool has_zone, char out[TIME_TEXT_ROOM])
{
    int64_t of_day = (seconds % DAY + DAY) % DAY;
    char *at = out + time_text_write_date(seconds / DAY - (seconds % DAY < 0), out);
    at = write_marked(at, 'T', of_day / 3600);
    at = write_marked(at, ':', of_day / 60 % 60);
    at = write_marked(at, ':', of_day % 60);
    at += time_text_write_fraction(nanos, at);
    *at = 'Z';
    return (size_t)(at - out) + has_zone;
}
