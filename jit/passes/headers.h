/*
 * Keeps a mapper from a library of the server's unless it was compiled with that library's header.
 * With another version's, the names may still match while the classes behind them differ.
 */
#pragma once

#include <llvm-c/Core.h>

/* After dead code is gone. The evidence is the checksum that line tables have for each file. */
void headers_check(LLVMModuleRef module);
