/* Connects a mapper that replaces malloc to the functions in jit/library/heap.h. */
#pragma once

#include <llvm-c/Core.h>
#include <stdbool.h>

/*
 * Whether the module replaces libc's allocator. Run it after startup_add, while the module's
 * definitions still have the client's linkage: a static malloc replaces nothing.
 */
bool allocator_connect(LLVMModuleRef module);
/* For such a module, after dead code is gone: fails the job if it would still mix two heaps. */
void allocator_check(LLVMModuleRef module);
