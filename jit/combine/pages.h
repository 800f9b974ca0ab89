/* The runtime's large arrays: out of its allowance, and on huge pages where the kernel has them. */
#pragma once

#include <stddef.h>

/* Zeroed. */
void *pages_new(size_t size);
/* NULL is allowed. */
void pages_free(void *pages, size_t size);
/* Keeps the content. `pages` may be NULL. */
void *pages_grow(void *pages, size_t size, size_t new_size);
/* Grows it to at least `needed` bytes, if `*size` is less. What is added is zeroed. */
void *pages_reserve(void *pages, size_t *size, size_t needed);
