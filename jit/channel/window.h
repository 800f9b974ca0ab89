/* Shared memory that the daemon writes input into, and that workers can only read. */
#pragma once

#include <stddef.h>

#include "api/common/base/error.h"

/* A zeroed window has no memory yet. */
struct window {
    int fd;
    char *data;
    size_t size;
};

bool window_init(struct window *window, size_t size, struct error *error);
void window_fini(struct window *window);
