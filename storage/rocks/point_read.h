/* Tells the memtables and the merge operator what the Get that their thread is in is after. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

struct point_read {
    const char *key;
    size_t key_len;
    /* Without it, they may give an empty value in place of the real one. */
    bool wants_value;
    /* How many the merge operator was given. */
    size_t operands;
};

/* NULL outside such a Get. */
extern __thread struct point_read *point_read_current;

#ifdef __cplusplus
}
#endif
