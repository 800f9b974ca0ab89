/*
 * One budget for the large blocks of memory that requests need while they run. How large a value is
 * shows only deep inside a read, so each thread has a ration, which whoever is about to allocate
 * raises. A thread waits until the budget has room, but those that do not fit are exempt from it
 * one at a time. So all of them end, and together they take the budget and one request's need at
 * most.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Anything smaller is not counted. */
#define RATION_MIN_BYTES ((size_t)256 << 10)

void ration_set_budget(size_t bytes);
size_t ration_total(void);

/* Outside these two, the functions below do nothing on the calling thread. */
void ration_begin(void);
void ration_end(void);
/* A thread must not wait while it holds a lock that others need. Gives the setting before. */
bool ration_allow_waiting(bool may_wait);

/* The thread is about to handle one value or block of this size, in a few copies. */
void ration_cover_value(size_t bytes);
/* It is done with those. This lets others pass a long read. */
void ration_drop_values(void);
/* It keeps this much until the end: its request, or its response. */
void ration_cover_message(size_t bytes);

#ifdef __cplusplus
}
#endif
