/* C++'s conversions between numbers and digits, for number_text.c. They know no locale. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The whole text. A number that is too small rounds to zero, and one too large is refused. */
bool charconv_read_f64(const char *text, size_t len, double *number);
/* These write the fewest digits that read back exactly, and return the length. */
size_t charconv_write_i64(int64_t number, char *out, size_t room);
size_t charconv_write_f64(double number, bool is_fixed, char *out, size_t room);

#ifdef __cplusplus
}
#endif
