#include "api/cli/formats/columns/date.h"

#include <inttypes.h>
#include <time.h>

void date_write(int64_t seconds, struct buffer *out)
{
    struct tm parts;
    if (gmtime_r(&(time_t){seconds}, &parts) == NULL) {
        buffer_printf(out, "%" PRId64, seconds);
        return;
    }
    buffer_printf(out, "%04" PRId64 "-%02d-%02dT%02d:%02d:%02dZ", (int64_t)parts.tm_year + 1900,
                  parts.tm_mon + 1, parts.tm_mday, parts.tm_hour, parts.tm_min, parts.tm_sec);
}

static bool parse_parts(const char *text, struct tm *parts, bool *has_zone)
{
    const char *rest = strptime(text, "%Y-%m-%d", parts);
    if (rest != NULL && (*rest == 'T' || *rest == ' ')) {
        rest = strptime(rest + 1, "%H:%M", parts);
    }
    if (rest != NULL && *rest == ':') {
        rest = strptime(rest, ":%S", parts);
    }
    *has_zone = rest != NULL && *rest != '\0';
    if (*has_zone) {
        rest = strptime(rest, "%z", parts);
    }
    return rest != NULL && *rest == '\0';
}

bool date_read(struct slice text, bool is_local, int64_t *seconds)
{
    char *copy = memory_copy(text);
    struct tm parts = {.tm_isdst = -1};
    bool has_zone;
    bool ok = strlen(copy) == text.len && strspn(copy, "0123456789") == 4 &&
              parse_parts(copy, &parts, &has_zone);
    free(copy);
    if (!ok) {
        return false;
    }
    /* The conversion turns 30 February into a day in March. */
    int month = parts.tm_mon;
    int64_t offset = parts.tm_gmtoff;
    *seconds = is_local && !has_zone ? mktime(&parts) : timegm(&parts) - offset;
    return parts.tm_mon == month;
}

bool date_read_fraction(struct slice text, int64_t *seconds, int64_t *nanos)
{
    struct slice rest = text;
    struct slice whole = slice_cut(&rest, '.');
    *nanos = 0;
    bool ok = whole.len == strlen("1970-01-01T00:00:00");
    for (int64_t unit = DATE_NANOS_PER_SECOND;
         rest.len > 0 && rest.data[0] >= '0' && rest.data[0] <= '9'; rest = slice_after(rest, 1)) {
        unit /= 10;
        *nanos += unit * (rest.data[0] - '0');
        ok &= unit > 0 || rest.data[0] == '0';
    }
    struct buffer without_fraction = {0};
    buffer_append(&without_fraction, whole);
    buffer_append(&without_fraction, rest);
    ok = ok && date_read(buffer_slice(&without_fraction), false, seconds);
    buffer_fini(&without_fraction);
    return ok;
}
