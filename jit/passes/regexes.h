/* Lists the patterns that a mapper gives to yak_match, for patterns_prepare. */
#pragma once

#include <llvm-c/Core.h>

/* After optimising, which turns most of them into constants. Defines RUNTIME_PATTERNS_NAME. */
void regexes_list(LLVMModuleRef module);
