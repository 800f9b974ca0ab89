/* Chooses the CPU that each function is compiled for: the server's, but for run-time dispatch. */
#pragma once

#include <llvm-c/Core.h>

/* For the linked module. `features` lists every feature, each with + or -. */
void cpu_assign(LLVMModuleRef module, const char *name, const char *features);
