/*
 * libc's functions that hand memory to their caller, for a mapper that replaces malloc.
 *
 * In a program, libc would call the replacement. Here libc has the worker's heap, so these versions
 * see to it that whatever the mapper may free or resize comes from the mapper's allocator.
 */
#pragma once

#include <stdbool.h>

/* A module imports the version of libc's NAME as HEAP_PREFIX NAME. */
#define HEAP_PREFIX "yakrt_heap."
/* Takes the mapper's malloc, realloc and free, each NULL if it has none, before any other call. */
#define HEAP_ADOPT_NAME HEAP_PREFIX "adopt"

/* By a name with the prefix; NULL if there is no such version. */
void *heap_find(const char *name);
/* Whether this function of libc's shares memory with its caller, and has no version here. */
bool heap_lacks(const char *name);
