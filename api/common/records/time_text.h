/* Times as text, in ISO 8601 and the forms near it that have only one meaning. */
#pragma once

#include "api/common/base/slice.h"

enum {
    TIME_TEXT_ROOM = 40
};

/* A time as it is written. Whether its day exists is not yet known. */
struct civil {
    int64_t year;
    int64_t month;
    int64_t day;
    int64_t hour;
    int64_t minute;
    int64_t second;
    /* Any finer digits are dropped. */
    int64_t nanos;
    /* Seconds east of UTC. */
    int64_t offset;
};

/* Whole seconds since 1970. False, and nothing changes, if there is no such day or hour. */
bool civil_to_seconds(const struct civil *time, int64_t *seconds);

/*
 * The whole text, with any padding: a date with its year first, then perhaps a time of day, and an
 * offset, Z, UTC or GMT. Without those it is in UTC. Gives whole seconds since 1970, or changes
 * nothing. `nanos` may be NULL.
 */
bool time_text_read(struct slice text, int64_t *seconds, int64_t *nanos);
/* ISO 8601 in UTC, with a sign before a year outside 0 to 9999. Returns the length. */
size_t time_text_write(int64_t seconds, char out[TIME_TEXT_ROOM]);
