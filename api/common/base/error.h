/*
 * The one error convention: a function that can fail returns false (or NULL) and fills the
 * `struct error` that it was given with a message that names the cause and the mend.
 */
#pragma once

#include <stdbool.h>

/* The protocol gives some causes a status of their own; see request_error_status. */
enum error_kind {
    ERROR_GENERAL,
    ERROR_STORAGE,
    ERROR_UNPAIRED_KEY,
    ERROR_UNKNOWN_OPERATOR,
    ERROR_PARTIAL_WRITE,
};

struct error {
    enum error_kind kind;
    char message[1024];
};

/* The arguments may point into `error`. */
__attribute__((format(printf, 3, 4))) void error_set(struct error *error, enum error_kind kind,
                                                     const char *format, ...);
/* The message, then ": " and the text for the current errno. */
__attribute__((format(printf, 3, 4))) void
error_set_errno(struct error *error, enum error_kind kind, const char *format, ...);

/* For `return fail(...)`. They are macros so that the compiler and linter see the `false`. */
#define fail(error, ...) (error_set(error, ERROR_GENERAL, __VA_ARGS__), false)
#define fail_as(error, kind, ...) (error_set(error, kind, __VA_ARGS__), false)
#define fail_errno(error, kind, ...) (error_set_errno(error, kind, __VA_ARGS__), false)
