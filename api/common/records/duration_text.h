/* Durations as text. */
#pragma once

#include "api/common/records/time_text.h"

/*
 * The whole text: ISO 8601 with weeks, days, hours, minutes and seconds, such as -P1DT2H3.5S, or
 * as Python and pandas print one: 26:00:03.5, `1 day, 2:00:03.5`, `-2 days +22:00:00`.
 */
bool duration_text_read(struct slice text, __int128_t *nanoseconds);
/* ISO 8601, from days down. The seconds fit 64 bits. Returns the length. */
size_t duration_text_write(__int128_t nanoseconds, char out[TIME_TEXT_ROOM]);
