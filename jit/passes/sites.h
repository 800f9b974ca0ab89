/*
 * Finds what a mapper does with each field, so that it can take numbers from a column without their
 * text (jit/runtime/block.h). The result does the same on a record, so one program serves both.
 */
#pragma once

#include <llvm-c/Core.h>
#include <stdbool.h>

/* The runtime's functions that this puts in. They must be kept until it has. */
bool sites_may_need(const char *name);

/*
 * Both come after the runtime is linked. Between them, the mapper's own functions are inlined. A
 * row that has not one cell for each declared column is left to yak_row_cells, which refuses it.
 */
void sites_prepare(LLVMModuleRef module, size_t column_count);
void sites_add(LLVMModuleRef module);

/* After optimising: whether yak_map looks at the key or the value that it is given. */
bool sites_see_records(LLVMModuleRef module);
