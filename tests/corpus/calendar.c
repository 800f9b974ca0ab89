/* Parses, moves and prints dates. */
#include "corpus.h"

#include <time.h>
#include <wchar.h>

static void check_record(void)
{
    struct tm parsed = {0};
    const char *rest = strptime(field("time"), "%Y-%m-%dT%H:%M:%S%z", &parsed);
    long offset = parsed.tm_gmtoff;
    time_t seconds = timegm(&parsed) - offset;
    show("parsed", "%s %ld %ld", rest, offset, (long)seconds);

    struct tm utc;
    char text[200];
    strftime(text, sizeof text, "%c|%G-W%V-%u|%j|%s|%Z%z|%p", gmtime_r(&seconds, &utc));
    show("printed", "%s", text);

    tzset();
    utc.tm_mday += 400;
    utc.tm_isdst = -1;
    time_t later = mktime(&utc);
    strftime(text, sizeof text, "%F %T %Z", localtime(&later));
    show("later", "%s %.0f %s %ld", text, difftime(later, seconds), tzname[0], timezone);
    show("ctime", "%s", ctime_r(&seconds, text));

    wchar_t wide[64];
    show_bytes("wide", wide, wcsftime(wide, 64, L"%A %B", &utc) * sizeof *wide);
}
