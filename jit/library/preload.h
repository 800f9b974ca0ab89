/*
 * What the libraries would read from files on first use, when the sandbox no longer lets them: a
 * locale and iconv's converters. It costs start-up time, so only workers that need it load it.
 */
#pragma once

#include <stdbool.h>

/* Whether a mapper that imports this name needs preload_run. */
bool preload_is_needed_for(const char *name);
/* Before the sandbox closes. What the machine lacks stays missing, as it would for any program. */
void preload_run(void);
