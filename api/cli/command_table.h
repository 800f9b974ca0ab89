/* The commands: one table, from which parsing, help, the man page and completion all come. */
#pragma once

#include "api/cli/common/cli.h"

/* Ends with a NULL name. */
extern const struct command commands[];

const struct command *command_find(const char *name);
