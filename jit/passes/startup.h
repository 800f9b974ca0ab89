/* Does for a mapper what the system's loader does for a program, and LLJIT does not. */
#pragma once

#include <llvm-c/Core.h>

#define STARTUP_FUNCTION_NAME "yakrt_construct"

/* Adds STARTUP_FUNCTION_NAME, which resolves the ifuncs and then calls the static constructors. */
void startup_add(LLVMModuleRef module);
