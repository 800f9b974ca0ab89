/* Numbers as decimal text, the same as with printf and strtod but many times faster. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Each writer needs this much room at `out`, and returns the length. None writes a NUL. */
#define NUMBER_ROOM 48

size_t number_write_u64(uint64_t number, char *out);
size_t number_write_i64(int64_t number, char *out);
/* The first of %.15g, %.16g and %.17g that gives the same number back. */
size_t number_write_f64(double number, char *out);

/* False unless the whole text is a decimal number in range; strtod accepts more. */
bool number_read_f64(const char *text, size_t len, double *number);

#ifdef __cplusplus
}
#endif
