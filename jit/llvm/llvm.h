/* Starts LLVM, and turns each of its ways to fail into the job's error. */
#pragma once

#include <llvm-c/Core.h>
#include <llvm-c/Error.h>
#include <stdbool.h>

#include "api/common/base/buffer.h"

#define LLVM_WHOLE_FUNCTION ((LLVMAttributeIndex)LLVMAttributeFunctionIndex)

void llvm_start(void);
/* Takes the error. Fails the job with "cannot <action>: ..." if there is one. */
void llvm_require(LLVMErrorRef error, const char *action);
/* Errors that LLVM reports through the context fail the job with "<*preface>: ...". */
LLVMContextRef llvm_context_new(const char **preface);

/* NUL-terminated. */
const char *llvm_name(LLVMValueRef value);
/* What the name stands for, through any aliases; NULL if the module does not have it. */
LLVMValueRef llvm_find(LLVMModuleRef module, const char *name);
/* The function of that name if the module has its body, else NULL. */
LLVMValueRef llvm_defined_function(LLVMModuleRef module, const char *name);
/* The declaration, or NULL. A mapper that does without a header may have its own of that name. */
LLVMValueRef llvm_import(LLVMModuleRef module, const char *name);
/* The initial bytes of a variable that is an array of them, with any NUL; else empty. */
struct slice llvm_constant_bytes(LLVMValueRef variable);
/* Walks the functions and then the variables, starting from NULL. */
LLVMValueRef llvm_next_global(LLVMModuleRef module, LLVMValueRef global);
/* Walks a function's instructions, starting from NULL. */
LLVMValueRef llvm_next_instruction(LLVMValueRef function, LLVMValueRef instruction);
/* Gives a declared function a block, and returns a builder there, to be disposed of. */
LLVMBuilderRef llvm_start_body(LLVMValueRef function);
void llvm_add_attribute(LLVMValueRef function, const char *name, uint64_t value);
/* Gives the name and the uses of `old` to `new`. What is left of `old` goes with the dead code. */
void llvm_replace_global(LLVMValueRef old, LLVMValueRef new);
/* The number of an attribute such as "byval". */
unsigned llvm_attribute_kind(const char *name);

/* Whether the instruction calls a function whose name starts with `prefix`. */
bool llvm_calls(LLVMValueRef instruction, const char *prefix);
/* The CPU features that the function was compiled for, as in "+avx2,+fma,-sse4a". */
struct slice llvm_features(LLVMValueRef function);
/* Whether such a list has the feature with this sign. */
bool llvm_has_feature(struct slice features, char sign, struct slice name);

/* Appends the lines of llvm.ident, in which compilers give their names and versions. */
void llvm_list_compilers(LLVMModuleRef module, struct slice_list *compilers);
/* Ask before dead code is removed. */
bool llvm_is_rust(LLVMModuleRef module);
