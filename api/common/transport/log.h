/* A server's log: standard error, and the PUB socket if there is one. */
#pragma once

#include "api/common/base/error.h"

/* The numbers are YakDB's, and go out on the PUB socket. */
enum log_level {
    LOG_ERROR = 1,
    LOG_WARNING,
    LOG_INFO,
    LOG_DEBUG
};

bool log_set_level(const char *name, struct error *error);
/* Borrows a ZeroMQ PUB socket until it is called with NULL. */
void log_publish_on(void *socket);

/* One line, whatever bytes the arguments hold. */
__attribute__((format(printf, 2, 3))) void log_write(enum log_level level, const char *format, ...);
