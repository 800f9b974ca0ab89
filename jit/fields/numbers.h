/* Numbers as text: yak_to_i64, yak_to_f64, and the forms that those read back exactly. */
#pragma once

#include <yakjob/fields.h>

#ifdef __cplusplus
extern "C" {
#endif

#define NUMBERS_ROOM 32

/* Each needs NUMBERS_ROOM bytes at `out`, and returns the length. */
size_t numbers_write_i64(int64_t number, char *out);
size_t numbers_write_f64(double number, char *out);

#ifdef __cplusplus
}
#endif
