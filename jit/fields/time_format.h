/* Reads a time by a strptime format, with the conversions that libc would skip or misread. */
#pragma once

#include "api/base/buffer.h"

/* A time as it is written. Whether its day exists is not yet known. */
struct civil {
    int64_t year;
    int64_t month;
    int64_t day;
    int64_t hour;
    int64_t minute;
    int64_t second;
    /* Seconds east of UTC. */
    int64_t offset;
};

/* False unless the format takes the whole text. A format that can read no time fails the job. */
bool time_format_read(const char *format, struct slice text, struct civil *time);
