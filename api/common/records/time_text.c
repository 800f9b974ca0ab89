#include "api/common/records/time_text.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "api/common/records/padding.h"

enum {
    DAY = 86400,
    /* The calendar repeats after an era. */
    ERA_YEARS = 400,
    ERA_DAYS = 146097,
    /* From 1 March of the year 0 to 1970. */
    DAYS_TO_EPOCH = 719468,
    MAX_YEAR_DIGITS = 12,
    NANOS_PER_SECOND = 1000000000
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

static size_t count_digits(struct slice text)
{
    size_t count = 0;
    while (has_digit_at(text, count)) {
        count++;
    }
    return count;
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

static inline bool take_word(struct slice *rest, const char *word)
{
    bool is_there = slice_starts_with(*rest, slice_of_text(word));
    *rest = slice_after(*rest, is_there ? strlen(word) : 0);
    return is_there;
}

/* Two digits, or one that stands alone. */
static inline bool take_short(struct slice *rest, int64_t *number)
{
    return take_number(rest, 2, number) || take_number(rest, 1, number);
}

/* 1 or -1, or 0 if there is none. */
static inline int take_sign(struct slice *rest)
{
    return take(rest, '+') ? 1 : -(take(rest, '-') || take_word(rest, "\u2212"));
}

static bool take_date(struct slice *rest, struct civil *time)
{
    int sign = take_sign(rest);
    size_t digits = sign != 0 ? count_digits(*rest) : 4;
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
    if (rest->len == before_seconds || !(take(rest, '.') || take(rest, ','))) {
        return true;
    }
    size_t fraction = count_digits(*rest);
    for (int64_t i = 0, unit = NANOS_PER_SECOND / 10; (size_t)i < fraction; i++, unit /= 10) {
        time->nanos += unit * (rest->data[i] - '0');
    }
    *rest = slice_after(*rest, fraction);
    return fraction > 0;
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
    int64_t hours = 0;
    int64_t minutes = 0;
    bool ok = take_number(rest, 2, &hours) && take_optional(rest, &minutes);
    time->offset = sign * (hours * 3600 + minutes * 60);
    return ok && hours < 24 && minutes < 60;
}

static inline bool is_utc(struct slice name)
{
    take(&name, ' ');
    return slice_is(name, "Z") || slice_is(name, "z") || slice_is(name, "UTC") ||
           slice_is(name, "GMT");
}

static bool read_civil(struct slice rest, struct civil *time)
{
    if (!take_date(&rest, time)) {
        return false;
    }
    if (rest.len == 0 || is_utc(rest)) {
        return true;
    }
    return (take(&rest, 'T') || take(&rest, 't') || take(&rest, ' ')) && take_clock(&rest, time) &&
           take_offset(&rest, time) && (rest.len == 0 || (is_utc(rest) && time->offset == 0));
}

bool time_text_read(struct slice text, int64_t *seconds, int64_t *nanos)
{
    struct civil time = {0};
    if (!read_civil(padding_strip(text), &time) || !civil_to_seconds(&time, seconds)) {
        return false;
    }
    if (nanos != NULL) {
        *nanos = time.nanos;
    }
    return true;
}

size_t time_text_write(int64_t seconds, char out[TIME_TEXT_ROOM])
{
    /* libc's years are ints, so it is asked only about the place within an era. */
    const int64_t era = (int64_t)ERA_DAYS * DAY;
    time_t within = seconds % era;
    struct tm parts;
    gmtime_r(&within, &parts);
    int64_t year = parts.tm_year + 1900 + seconds / era * ERA_YEARS;
    const char *sign = year > 9999 ? "+" : "";
    int len = snprintf(out, TIME_TEXT_ROOM, "%s%04" PRId64, year < 0 ? "-" : sign, imaxabs(year));
    return (size_t)len +
           strftime(out + len, TIME_TEXT_ROOM - (size_t)len, "-%m-%dT%H:%M:%SZ", &parts);
}
