/*
 * Lets a mapper call one of the server's libraries only if it was compiled with the header of that
 * very version. With another's, the names may still match while the classes behind them differ.
 */
#pragma once

#include <llvm-c/Core.h>

/* After dead code is gone. The evidence is the checksum that line tables have for each file. */
void headers_check(LLVMModuleRef module);
