/* Notes in the status page how and where the worker crashed. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Before the sandbox closes. */
void crash_install(void);
/* Where the mapper's code is. */
void crash_set_code(uintptr_t start, size_t size);
