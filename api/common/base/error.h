/*
 * The one error convention: a function that can fail returns false (or NULL) and fills the
 * `struct error` that it was given with a code, and a message that names the cause and the mend.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <yakjob/errors.h>

#define ERROR_ENUMERATOR(name, word, meaning) ERROR_##name,

/* The codes of yakjob/errors.h. Some have a status of their own; see request_error_status. */
enum error_kind {
    YAKJOB_ERRORS(ERROR_ENUMERATOR)
};

struct error {
    enum error_kind kind;
    char message[1024];
};

const char *error_kind_word(enum error_kind kind);
/* ERROR_GENERAL for a word that is unknown. */
enum error_kind error_kind_of_word(const char *word, size_t len);

/* The arguments may point into `error`. */
__attribute__((format(printf, 3, 4))) void error_set(struct error *error, enum error_kind kind,
                                                     const char *format, ...);
/* The message, then ": " and the text for the current errno. */
__attribute__((format(printf, 3, 4))) void
error_set_errno(struct error *error, enum error_kind kind, const char *format, ...);

/* For `return fail(...)`. They are macros so that the compiler and linter see the `false`. */
#define fail(error, ...) (error_set(error, ERROR_GENERAL, __VA_ARGS__), false)
#define fail_as(error, kind, ...) (error_set(error, kind, __VA_ARGS__), false)
/* Keeps the code, for a message that includes the one before. */
#define fail_more(error, ...) (error_set(error, (error)->kind, __VA_ARGS__), false)
#define fail_errno(error, kind, ...) (error_set_errno(error, kind, __VA_ARGS__), false)
