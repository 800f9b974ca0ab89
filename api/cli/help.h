/* Help, the man page and bash completion, all from the tables of commands and options. */
#pragma once

#include "api/cli/common/cli.h"

command_function run_help;
/* For NULL, the list of commands. */
void help_print(const struct command *command);
