/* Reads a time by a strptime format, with the conversions that libc would skip or misread. */
#pragma once

#include "api/common/records/time_text.h"

/* False unless the format takes the whole text. A format that can read no time fails the job. */
bool time_format_read(const char *format, struct slice text, struct civil *time);
