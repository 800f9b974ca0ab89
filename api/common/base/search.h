/* memmem for short records, where glibc's spends most of its time setting up a table. */
#pragma once

#include <stddef.h>

void *search_bytes(const void *haystack, size_t haystack_len, const void *needle,
                   size_t needle_len);
