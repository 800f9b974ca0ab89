#include "api/common/base/memory.h"

#include <stdarg.h>
#include <stdio.h>

static void (*exhaustion_handler)(void);

void memory_on_exhaustion(void (*handler)(void))
{
    exhaustion_handler = handler;
}

void memory_exhausted(void)
{
    if (exhaustion_handler != NULL) {
        exhaustion_handler();
    }
    fputs("yakjob: out of memory\n", stderr);
    abort();
}

static void *checked(void *memory)
{
    if (memory == NULL) {
        memory_exhausted();
    }
    return memory;
}

void *memory_new(size_t count, size_t size)
{
    return checked(calloc(MAX(count, 1), size));
}

void *memory_resize(void *memory, size_t size)
{
    return checked(realloc(memory, MAX(size, 1)));
}

void *memory_reserve(void *array, size_t *capacity, size_t needed, size_t size)
{
    if (array != NULL && needed <= *capacity) {
        return array;
    }
    *capacity = MAX(needed, MAX(*capacity * 2, 8));
    return checked(reallocarray(array, *capacity, size));
}

char *memory_copy(struct slice slice)
{
    char *copy = memory_resize(NULL, slice.len + 1);
    if (slice.len > 0) {
        memcpy(copy, slice.data, slice.len);
    }
    copy[slice.len] = '\0';
    return copy;
}

char *memory_format(const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    int len = vasprintf(&text, format, arguments);
    va_end(arguments);
    return checked(len < 0 ? NULL : text);
}
