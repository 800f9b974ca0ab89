/*
 * yak_match, on PCRE2. No memory becomes executable once the sandbox is sealed, so only the
 * patterns that are known before that get machine code. The others are interpreted.
 */
#pragma once

#include <yakjob/fields.h>

#include "api/common/base/slice.h"

enum {
    /* A longer string is not prepared on the chance that it is a pattern. */
    PATTERNS_MAX_GUESS = 4096
};

/* The form for Rust, whose strings have no NUL. */
#define PATTERNS_SIZED_NAME "yak.match"
bool patterns_match(const char *pattern, size_t len, struct yak_text text, struct yak_text *groups,
                    size_t count);

/*
 * Before the seal. `constants` are the mapper's patterns, each sized. An empty one stands for those
 * that it gets at run time, for which the values of the sized parameters are the best guess.
 */
void patterns_prepare(struct slice constants, struct slice parameters);
