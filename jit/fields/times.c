#include "jit/fields/times.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>
#include <yakjob/fields.h>

#include "api/base/text.h"
#include "jit/fields/time_format.h"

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
static bool to_seconds(const struct civil *time, int64_t *seconds)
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

static size_t count_digits(struct slice text)
{
    size_t count = 0;
    while (count < text.len && text.data[count] >= '0' && text.data[count] <= '9') {
        count++;
    }
    return count;
}

static bool take_number(struct slice *rest, size_t digits, int64_t *number)
{
    if (count_digits(*rest) < digits) {
        return false;
    }
    *number = 0;
    for (size_t i = 0; i < digits; i++) {
        *number = *number * 10 + (rest->data[i] - '0');
    }
    *rest = slice_after(*rest, digits);
    return true;
}

/* 1 or -1, or 0 if there is none. */
static int take_sign(struct slice *rest)
{
    return take(rest, '+') ? 1 : -take(rest, '-');
}

static bool take_date(struct slice *rest, struct civil *time)
{
    int sign = take_sign(rest);
    size_t digits = sign != 0 ? count_digits(*rest) : 4;
    if (digits < 4 || digits > MAX_YEAR_DIGITS || !take_number(rest, digits, &time->year)) {
        return false;
    }
    time->year *= sign < 0 ? -1 : 1;
    bool has_dashes = take(rest, '-');
    return take_number(rest, 2, &time->month) && take(rest, '-') == has_dashes &&
           take_number(rest, 2, &time->day);
}

/* Two digits if they follow, with or without a colon before them. */
static bool take_optional(struct slice *rest, int64_t *number)
{
    return !(take(rest, ':') || count_digits(*rest) > 0) || take_number(rest, 2, number);
}

static bool take_clock(struct slice *rest, struct civil *time)
{
    if (!take_number(rest, 2, &time->hour) || !take_optional(rest, &time->minute)) {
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
    *rest = slice_after(*rest, fraction);
    return fraction > 0;
}

static bool take_zone(struct slice *rest, struct civil *time)
{
    take(rest, ' ');
    int sign = take_sign(rest);
    if (sign == 0) {
        return rest->len == 0 || take(rest, 'Z') || take(rest, 'z');
    }
    int64_t hours = 0;
    int64_t minutes = 0;
    bool ok = take_number(rest, 2, &hours) && take_optional(rest, &minutes);
    time->offset = sign * (hours * 3600 + minutes * 60);
    return ok && hours < 24 && minutes < 60;
}

static bool read_iso(struct slice rest, struct civil *time)
{
    if (!take_date(&rest, time)) {
        return false;
    }
    bool has_clock = take(&rest, 'T') || take(&rest, 't') || take(&rest, ' ');
    return (!has_clock || (take_clock(&rest, time) && take_zone(&rest, time))) && rest.len == 0;
}

bool yak_to_time(struct yak_text text, const char *format, int64_t *seconds)
{
    if (text.data == NULL) {
        return false;
    }
    struct slice bare = text_trim(slice_of(text.data, text.len));
    struct civil time = {0};
    return (format != NULL ? time_format_read(format, bare, &time) : read_iso(bare, &time)) &&
           to_seconds(&time, seconds);
}

size_t times_write(int64_t seconds, char out[TIMES_ROOM])
{
    /* libc's years are ints, so it is asked only about the place within an era. */
    const int64_t era = (int64_t)ERA_DAYS * DAY;
    time_t within = seconds % era;
    struct tm parts;
    gmtime_r(&within, &parts);
    int64_t year = parts.tm_year + 1900 + seconds / era * ERA_YEARS;
    const char *sign = year > 9999 ? "+" : "";
    int len = snprintf(out, TIMES_ROOM, "%s%04" PRId64, year < 0 ? "-" : sign, imaxabs(year));
    return (size_t)len + strftime(out + len, TIMES_ROOM - (size_t)len, "-%m-%dT%H:%M:%SZ", &parts);
}
