/* Library functions that a mapper gets in the worker's own version, or that libraries here lack. */
#pragma once

/* The name of syscall() in a mapper that uses it only for futexes, as std::atomic does. */
#define SUBSTITUTES_FUTEX_NAME "yakrt_futex"

/* NULL if the name is not one of them. */
void *substitutes_find(const char *name);
/* Makes exit() fail the job, whether the mapper calls it or libc does. */
void substitutes_catch_exit(void);
