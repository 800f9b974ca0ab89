/* From a mapper's texts to numbers and times: the yak_to_ functions, and what they rest on. */
#pragma once

#include "api/common/base/slice.h"

/* Whole seconds since 1970. `format` is strptime's, or NULL. It counts no failure. */
bool convert_time(struct slice text, const char *format, int64_t *seconds);
/* How many texts that were not blank the yak_to_ functions have refused since the last call. */
uint64_t convert_take_failures(void);
