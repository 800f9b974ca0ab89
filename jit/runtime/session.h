/* The main loop of a worker that runs a mapper. */
#pragma once

#include "jit/runtime/runtime.h"

/* Starts a loaded mapper, then carries out the daemon's orders until the daemon ends the process.
 */
_Noreturn void session_run(const struct runtime_module *module, const struct load_order *order,
                           struct slice columns, struct slice parameters);
