#include "api/common/records/duration_text.h"

#include <inttypes.h>
#include <stdio.h>

#include "api/common/base/text.h"
#include "api/common/records/cell.h"
#include "api/common/records/number_text.h"

enum {
    MINUTE = 60,
    HOUR = 60 * MINUTE,
    DAY = 24 * HOUR,
    WEEK = 7 * DAY
};

struct part {
    const char *mark;
    uint64_t seconds;
};

static const struct part day_parts[] = {{"W", WEEK}, {"D", DAY}};
static const struct part clock_parts[] = {{"H", HOUR}, {"M", MINUTE}, {"S", 1}};

/* Takes a number and the part's mark, or nothing. Only seconds may have a fraction. */
static bool take_part(struct slice *rest, struct part part, __int128_t *nanoseconds)
{
    struct slice after = *rest;
    uint64_t count;
    int64_t nanos = 0;
    if (!text_parse_u64(number_text_take_digits(&after), INT64_MAX, &count) ||
        (part.seconds == 1 && !time_text_take_fraction(&after, &nanos)) ||
        nanos == TIME_TEXT_TOO_FINE || !slice_take(&after, part.mark)) {
        return false;
    }
    *nanoseconds += (__int128_t)count * part.seconds * NANOS_PER_SECOND + nanos;
    *rest = after;
    return true;
}

static bool take_parts(struct slice *rest, const struct part *parts, size_t count,
                       __int128_t *nanoseconds)
{
    bool has_any = false;
    for (size_t i = 0; i < count; i++) {
        has_any |= take_part(rest, parts[i], nanoseconds);
    }
    return has_any;
}

static bool read_iso(struct slice rest, __int128_t *nanoseconds)
{
    bool ok = take_parts(&rest, day_parts, COUNT_OF(day_parts), nanoseconds);
    if (slice_take(&rest, "T")) {
        ok = take_parts(&rest, clock_parts, COUNT_OF(clock_parts), nanoseconds);
    }
    return ok && rest.len == 0;
}

static bool read_clock(struct slice rest, __int128_t *nanoseconds)
{
    return take_part(&rest, (struct part){":", HOUR}, nanoseconds) &&
           take_part(&rest, (struct part){":", MINUTE}, nanoseconds) &&
           take_part(&rest, (struct part){"", 1}, nanoseconds) && rest.len == 0;
}

bool duration_text_read(struct slice text, __int128_t *nanoseconds)
{
    int sign = slice_take(&text, "-") ? -1 : 1;
    __int128_t total = 0;
    if (!take_part(&text, (struct part){" day", DAY}, &total)) {
        bool ok = slice_take(&text, "P") ? read_iso(text, &total) : read_clock(text, &total);
        *nanoseconds = sign * total;
        return ok;
    }
    /* Here the sign is that of the days alone. */
    *nanoseconds = sign * total;
    slice_take(&text, "s");
    slice_take(&text, ",");
    return text.len == 0 ||
           ((slice_take(&text, " +") || slice_take(&text, " ")) && read_clock(text, nanoseconds));
}

static char *write_part(char *out, uint64_t count, char mark)
{
    return count > 0 ? out + sprintf(out, "%" PRIu64 "%c", count, mark) : out;
}

size_t duration_text_write(__int128_t nanoseconds, char out[TIME_TEXT_ROOM])
{
    char *at = stpcpy(out, nanoseconds < 0 ? "-P" : "P");
    __int128_t size = nanoseconds < 0 ? -nanoseconds : nanoseconds;
    uint64_t seconds = (uint64_t)(size / NANOS_PER_SECOND);
    int32_t nanos = (int32_t)(size % NANOS_PER_SECOND);
    at = write_part(at, seconds / DAY, 'D');
    if (seconds % DAY > 0 || nanos > 0 || size == 0) {
        *at++ = 'T';
    }
    at = write_part(at, seconds % DAY / HOUR, 'H');
    at = write_part(at, seconds % HOUR / MINUTE, 'M');
    if (seconds % MINUTE > 0 || nanos > 0 || size == 0) {
        at += sprintf(at, "%" PRIu64, seconds % MINUTE);
        at += time_text_write_fraction(nanos, at);
        *at++ = 'S';
    }
    return (size_t)(at - out);
}
