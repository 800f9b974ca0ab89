#include "jit/fields/time_format.h"

#include <time.h>

#include "api/common/base/text.h"
#include "jit/sandbox/port.h"

#define DIGITS "0123456789"
#define LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

enum {
    DAY = 86400,
    FIRST_LEAP_YEAR = 1972,
    MAX_DAY_OF_YEAR_DIGITS = 3
};

enum owner {
    OWNER_NOBODY,
    OWNER_LIBC,
    OWNER_US
};

struct reading {
    /* The rest of the text, with a NUL after it. NULL once something has not fitted. */
    const char *at;
    struct tm parts;
    /* From 1, or 0 if there is none. */
    int day_of_year;
    bool is_am;
    bool is_pm;
    bool has_year;
    bool has_offset;
    bool has_foreign_zone;
    bool is_epoch;
};

/* Week numbers are nobody's: libc drops most, and reads outside its tables for others. */
static enum owner owner_of(char letter)
{
    if (letter == '\0') {
        return OWNER_NOBODY;
    }
    if (strchr("YmdHMSbzaABcCDeFhIklnrRtTuwxXy%", letter) != NULL) {
        return OWNER_LIBC;
    }
    return strchr("fjpsZ", letter) != NULL ? OWNER_US : OWNER_NOBODY;
}

/* The conversion that starts at a percent sign, with any flags, width and modifier. */
static struct slice conversion_at(const char *format, const char *percent)
{
    const char *letter = percent + 1;
    if (owner_of(*letter) == OWNER_NOBODY) {
        letter += strspn(letter, "_-^#EO" DIGITS);
    }
    struct slice conversion = slice_of(percent, (size_t)(letter - percent) + (*letter != '\0'));
    if (owner_of(*letter) == OWNER_NOBODY) {
        port_fail("the time format \"%s\" has \"%s\", which cannot be read",
                  text_show(slice_of_text(format)).text, text_show(conversion).text);
    }
    return conversion;
}

static void read_by_libc(struct reading *reading, const char *from, const char *to)
{
    static struct buffer piece;
    if (reading->at != NULL && from < to) {
        buffer_set(&piece, slice_of(from, (size_t)(to - from)));
        reading->at = strptime(reading->at, buffer_text(&piece), &reading->parts);
    }
}

static bool is_word(struct slice word, const char *wanted)
{
    return text_equal_nocase(word, slice_of_text(wanted));
}

static bool use_word(struct reading *reading, char letter, struct slice word)
{
    uint64_t number = 0;
    switch (letter) {
    case 'j':
        text_parse_u64(word, INT16_MAX, &number);
        reading->day_of_year = (int)number;
        return number > 0;
    case 'p':
        reading->is_am = is_word(word, "AM");
        reading->is_pm = is_word(word, "PM");
        return reading->is_am || reading->is_pm;
    case 's':
        reading->is_epoch = true;
        return text_parse_u64(word, INT64_MAX, &number) &&
               gmtime_r(&(time_t){(time_t)number}, &reading->parts) != NULL;
    case 'Z':
        reading->has_foreign_zone =
            !is_word(word, "UTC") && !is_word(word, "GMT") && !is_word(word, "Z");
        return true;
    default:
        return true;
    }
}

static void read_own(struct reading *reading, char letter)
{
    if (reading->at == NULL) {
        return;
    }
    size_t len = strspn(reading->at, letter == 'p' || letter == 'Z' ? LETTERS : DIGITS);
    len = letter == 'j' ? MIN(len, MAX_DAY_OF_YEAR_DIGITS) : len;
    bool fits = len > 0 && use_word(reading, letter, slice_of(reading->at, len));
    reading->at = fits ? reading->at + len : NULL;
}

/* Goes on after a misfit, so that a wrong format fails the job whatever the text. */
static void read_pieces(struct reading *reading, const char *format)
{
    const char *percent = strchr(format, '%');
    if (percent == NULL) {
        port_fail("the time format \"%s\" has no conversion; write one like "
                  "\"%%Y-%%m-%%d %%H:%%M:%%S\", or NULL for ISO 8601",
                  text_show(slice_of_text(format)).text);
    }
    const char *unread = format;
    while (percent != NULL) {
        const char *end = percent + conversion_at(format, percent).len;
        reading->has_year |= strchr("YyCFDcxs", end[-1]) != NULL;
        reading->has_offset |= end[-1] == 'z';
        if (owner_of(end[-1]) == OWNER_US) {
            read_by_libc(reading, unread, percent);
            read_own(reading, end[-1]);
            unread = end;
        }
        percent = strchr(end, '%');
    }
    read_by_libc(reading, unread, unread + strlen(unread));
}

static bool apply_day_of_year(struct tm *parts, int day_of_year)
{
    struct tm date = {.tm_year = parts->tm_year, .tm_mday = day_of_year};
    timegm(&date);
    parts->tm_mon = date.tm_mon;
    parts->tm_mday = date.tm_mday;
    return date.tm_year == parts->tm_year;
}

/* libc takes the 24 of "1/5/24" for the year 24. */
static bool has_short_year(const char *text, int64_t year)
{
    if (year >= 100) {
        return false;
    }
    char padded[] = {'0', '0', (char)('0' + year / 10), (char)('0' + year % 10), '\0'};
    return strstr(text, padded) == NULL;
}

bool time_format_read(const char *format, struct slice text, struct civil *time)
{
    static struct buffer copy;
    buffer_set(&copy, text);
    const char *start = buffer_text(&copy);
    struct reading reading = {.at = start, .parts = {.tm_year = 70, .tm_mday = 1}};
    struct tm *parts = &reading.parts;
    read_pieces(&reading, format);
    /* 1970 lacks these days, which a log without years may well have. */
    if (!reading.has_year &&
        ((parts->tm_mon == 1 && parts->tm_mday == 29) || reading.day_of_year == 366)) {
        parts->tm_year = FIRST_LEAP_YEAR - 1900;
    }
    if (reading.at != start + text.len || (reading.has_foreign_zone && !reading.has_offset) ||
        labs(parts->tm_gmtoff) >= DAY || (reading.is_am && parts->tm_hour > 12) ||
        (reading.day_of_year > 0 && !apply_day_of_year(parts, reading.day_of_year))) {
        return false;
    }
    if (reading.is_am || reading.is_pm) {
        parts->tm_hour = parts->tm_hour % 12 + (reading.is_pm ? 12 : 0);
    }
    *time = (struct civil){
        .year = parts->tm_year + 1900L,
        .month = parts->tm_mon + 1,
        .day = parts->tm_mday,
        .hour = parts->tm_hour,
        .minute = parts->tm_min,
        .second = parts->tm_sec,
        .offset = reading.is_epoch ? 0 : parts->tm_gmtoff,
    };
    return !has_short_year(start, time->year);
}
