/*
 * Variables that are aligned to more than a page, which JITLink cannot place. The compiler makes
 * each an import whose name gives its alignment and size, and the loader allocates it.
 */
#pragma once

#include <llvm-c/Core.h>
#include <stdbool.h>

/* After startup_add: the start-up function copies their initial values in. */
void aligned_make_imports(LLVMModuleRef module);
bool aligned_is_import(const char *name);
/* Zeroed memory for such an import. */
void *aligned_allocate(const char *name);
