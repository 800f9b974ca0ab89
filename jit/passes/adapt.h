/* Rewrites a module from any compiler and flags into one that runs well in a worker. */
#pragma once

#include <llvm-c/Core.h>
#include <stdbool.h>

/* Makes internal every definition that `keep` does not name, so that it can be inlined or dropped.
 */
void adapt_internalize(LLVMModuleRef module, bool (*keep)(const char *name));
/* Cuts off the code with which Rust prints backtraces: most of its bitcode, and of no use here. */
void adapt_rust_backtraces(LLVMModuleRef module);
/* Settles the imports that need no definition from the server. */
void adapt_imports(LLVMModuleRef module, bool is_rust);
/* For the linked module: one code section, no thread-local storage, faults that fault. */
void adapt_code(LLVMModuleRef module);
