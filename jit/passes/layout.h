/*
 * Keeps the data layout of code from LLVM 17 and older, where i128 was aligned to 8 bytes.
 *
 * LLVM now aligns it to 16, and reads old bitcode as if it always had. That moves the members of
 * some structures, but not the sizes and offsets that the old compiler wrote as plain numbers. So
 * each use of such a structure is rewritten in bytes, at the old offsets.
 */
#pragma once

#include <llvm-c/Core.h>

#include "jit/llvm/identify.h"

/* The module must have the server's data layout, and no pass may have run on it. */
void layout_preserve(LLVMModuleRef module, const struct identity *identity);
