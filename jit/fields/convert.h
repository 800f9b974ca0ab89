/* From a mapper's texts to numbers and times: the yak_to_ functions, and what they rest on. */
#pragma once

#include "api/common/records/row.h"

/* As cell->type, which is not text. `format` is that of a time, or NULL. It counts no failure. */
bool convert_text(struct slice text, const char *format, struct cell *cell);
/* How many texts that were not blank the yak_to_ functions have refused since the last call. */
uint64_t convert_take_failures(void);
