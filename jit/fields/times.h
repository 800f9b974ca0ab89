/* Times as text: yak_to_time, and the form that it reads back exactly. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    TIMES_ROOM = 40
};

/* ISO 8601 in UTC, with a sign before a year outside 0 to 9999. Returns the length. */
size_t times_write(int64_t seconds, char out[TIMES_ROOM]);
