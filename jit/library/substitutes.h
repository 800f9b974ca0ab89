/* Library functions that a mapper gets in the worker's own version, or that libraries here lack. */
#pragma once

/* NULL if the name is not one of them. */
void *substitutes_find(const char *name);
/* Makes exit() fail the job, whether the mapper calls it or libc does. */
void substitutes_catch_exit(void);
