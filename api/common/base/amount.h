/* Large numbers and durations, short enough for people. */
#pragma once

#include <stdint.h>

struct amount {
    char text[24];
};

/* "950", "12.3 k", "4.56 M" and so on. */
struct amount amount_of(double number);
/* "850 ms", "12.3 s", "4:05" or "1:02:03". */
struct amount amount_of_time(int64_t milliseconds);
