/* Times as text, in ISO 8601 and the forms near it that have only one meaning. */
#pragma once

#include "api/common/base/slice.h"

enum {
    TIME_TEXT_ROOM = 48,
    /* In the place of nanoseconds, if a fraction has finer digits. */
    TIME_TEXT_TOO_FINE = -1
};

/* A time as it is written. Whether its day exists is not yet known. */
struct civil {
    int64_t year;
    int64_t month;
    int64_t day;
    int64_t hour;
    int64_t minute;
    int64_t second;
    int64_t nanos;
    /* Seconds east of UTC. */
    int64_t offset;
    bool has_zone;
};

/* Whole seconds since 1970. False, and nothing changes, if there is no such day or hour. */
bool civil_to_seconds(const struct civil *time, int64_t *seconds);

/*
 * The whole text, with any padding: a date with its year first, then perhaps a time of day, and an
 * offset, Z, UTC or GMT. It is no finer than nanoseconds.
 */
bool time_text_read_civil(struct slice text, struct civil *time);
/* Any such time as whole seconds since 1970, in UTC without a zone. A failure changes nothing. */
bool time_text_read(struct slice text, int64_t *seconds);
/* Takes a point or a comma and its digits, if they come next, and adds them to `nanos`. */
bool time_text_take_fraction(struct slice *rest, int64_t *nanos);

/*
 * These write ISO 8601, and return the length. A year outside 0 to 9999 has a sign, and a time with
 * a zone is in UTC. A fraction has its point and 3, 6 or 9 digits, and needs room for all.
 */
size_t time_text_write(int64_t seconds, int32_t nanos, bool has_zone, char out[TIME_TEXT_ROOM]);
size_t time_text_write_date(int64_t days, char out[TIME_TEXT_ROOM]);
size_t time_text_write_fraction(int32_t nanos, char *out);
uint8_t time_text_fraction_digits(int32_t nanos);
