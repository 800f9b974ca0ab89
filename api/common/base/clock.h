/* The time in milliseconds: monotonic for durations and deadlines, wall time for records. */
#pragma once

#include <stdint.h>
#include <time.h>

static inline int64_t clock_read_ms(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* For durations and deadlines. */
static inline int64_t clock_now_ms(void)
{
    return clock_read_ms(CLOCK_MONOTONIC);
}

/* Since 1970. */
static inline int64_t clock_wall_ms(void)
{
    return clock_read_ms(CLOCK_REALTIME);
}

/* A deadline of clock_now_ms, for the waits that take one on CLOCK_MONOTONIC. */
static inline struct timespec clock_deadline(int64_t ms)
{
    struct timespec deadline = {ms / 1000, ms % 1000 * 1000000};
    return deadline;
}
