#include "api/common/base/amount.h"

#include <stdio.h>

#include "api/common/base/memory.h"

struct amount amount_of(double number)
{
    static const char *const units[] = {"", " k", " M", " G", " T"};
    size_t unit = 0;
    for (; number >= 999.5 && unit + 1 < COUNT_OF(units); unit++) {
        number /= 1000;
    }
    struct amount amount;
    snprintf(amount.text, sizeof amount.text, "%.3g%s", number, units[unit]);
    return amount;
}

struct amount amount_of_time(int64_t milliseconds)
{
    struct amount amount;
    int seconds = (int)MIN(milliseconds / 1000, INT32_MAX);
    if (seconds < 1) {
        snprintf(amount.text, sizeof amount.text, "%d ms", (int)milliseconds);
    } else if (seconds < 60) {
        snprintf(amount.text, sizeof amount.text, "%.1f s", (double)milliseconds / 1000);
    } else if (seconds < 3600) {
        snprintf(amount.text, sizeof amount.text, "%d:%02d", seconds / 60, seconds % 60);
    } else {
        snprintf(amount.text, sizeof amount.text, "%d:%02d:%02d", seconds / 3600, seconds / 60 % 60,
                 seconds % 60);
    }
    return amount;
}
