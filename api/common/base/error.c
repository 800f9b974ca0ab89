#include "api/common/base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "api/common/base/memory.h"

#define WORD_OF(name, word, meaning) word,

static const char *const words[] = {YAKJOB_ERRORS(WORD_OF)};

const char *error_kind_word(enum error_kind kind)
{
    return words[kind];
}

enum error_kind error_kind_of_word(const char *word, size_t len)
{
    size_t kind = COUNT_OF(words) - 1;
    while (kind != ERROR_GENERAL && !slice_is(slice_of(word, len), words[kind])) {
        kind--;
    }
    return (enum error_kind)kind;
}

__attribute__((format(printf, 3, 0))) static void
format_message(struct error *error, enum error_kind kind, const char *format, va_list arguments)
{
    struct error made = {.kind = kind};
    vsnprintf(made.message, sizeof made.message, format, arguments);
    *error = made;
}

void error_set(struct error *error, enum error_kind kind, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    format_message(error, kind, format, arguments);
    va_end(arguments);
}

void error_set_errno(struct error *error, enum error_kind kind, const char *format, ...)
{
    char scratch[128];
    const char *cause = strerror_r(errno, scratch, sizeof scratch);
    va_list arguments;
    va_start(arguments, format);
    format_message(error, kind, format, arguments);
    va_end(arguments);
    error_set(error, kind, "%s: %s", error->message, cause);
}
