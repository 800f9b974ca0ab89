/* Does for a mapper what the system's loader does for a program, and LLJIT does not. */
#pragma once

#include <llvm-c/Core.h>

#define STARTUP_FUNCTION_NAME "yakrt_construct"

/* Adds that function, which resolves the module's ifuncs and then calls its static constructors. */
void startup_add(LLVMModuleRef module);
