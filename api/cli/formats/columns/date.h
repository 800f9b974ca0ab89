/* Times in ISO 8601, as seconds since 1970. */
#pragma once

#include "api/common/base/buffer.h"

/* Appends "2024-02-29T13:05:00Z", or the number itself if no calendar reaches that far. */
void date_write(int64_t seconds, struct buffer *out);
/*
 * A date, perhaps with "T" or a space, hours and minutes, seconds, and "Z" or an offset. Without
 * those two it is in UTC, or in this machine's zone if `is_local`.
 */
bool date_read(struct slice text, bool is_local, int64_t *seconds);

enum {
    DATE_NANOS_PER_SECOND = 1000000000
};

/* For a time whose seconds have a fraction; UTC unless it has a zone. False if that is any finer.
 */
bool date_read_fraction(struct slice text, int64_t *seconds, int64_t *nanos);
