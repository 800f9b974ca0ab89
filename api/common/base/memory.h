/*
 * Allocation that does not fail. Sizes that come from outside are checked against a limit before
 * they get here, so running out of memory ends the process.
 */
#pragma once

#include <stddef.h>
#include <stdlib.h>
#include <sys/param.h>

#include "api/common/base/slice.h"

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* Zeroed. */
__attribute__((returns_nonnull)) void *memory_new(size_t count, size_t size);
__attribute__((returns_nonnull)) void *memory_resize(void *memory, size_t size);
/* Makes room in a growing array for `needed` elements, and returns the array. */
__attribute__((returns_nonnull)) void *memory_reserve(void *array, size_t *capacity, size_t needed,
                                                      size_t size);
/* A NUL-terminated copy, to be freed. */
__attribute__((returns_nonnull)) char *memory_copy(struct slice slice);
/* A formatted string, to be freed. */
__attribute__((returns_nonnull, format(printf, 1, 2))) char *memory_format(const char *format, ...);

_Noreturn void memory_exhausted(void);
/* Replaces the message and abort() with which a failed allocation ends the process. */
void memory_on_exhaustion(void (*handler)(void));
