#include "jit/passes/regexes.h"

#include "jit/fields/patterns.h"
#include "jit/llvm/llvm.h"
#include "jit/runtime/runtime.h"

/* Empty if it is not known. A wrong guess costs only speed: patterns are found by their text. */
static struct slice pattern_of(LLVMValueRef call, bool is_sized)
{
    if (!(LLVMIsACallInst(call) || LLVMIsAInvokeInst(call)) || LLVMGetNumArgOperands(call) < 2) {
        return slice_of(NULL, 0);
    }
    struct slice bytes = llvm_constant_bytes(LLVMGetOperand(call, 0));
    return is_sized ? bytes : slice_cut(&bytes, '\0');
}

/* The optimiser merges calls that differ in their patterns, and a mapper may have an array. */
static void add_other_strings(LLVMModuleRef module, struct buffer *list)
{
    for (LLVMValueRef at = LLVMGetFirstGlobal(module); at != NULL; at = LLVMGetNextGlobal(at)) {
        struct slice bytes = llvm_constant_bytes(at);
        struct slice text = slice_cut(&bytes, '\0');
        if (text.len > 0 && text.len <= PATTERNS_MAX_GUESS && bytes.len == 0) {
            buffer_append_sized(list, text);
        }
    }
}

/* True if it found them all. */
static bool add_patterns(LLVMValueRef function, bool is_sized, struct buffer *list)
{
    if (function == NULL || !LLVMIsDeclaration(function)) {
        return true;
    }
    bool are_known = true;
    for (LLVMUseRef use = LLVMGetFirstUse(function); use != NULL; use = LLVMGetNextUse(use)) {
        struct slice pattern = pattern_of(LLVMGetUser(use), is_sized);
        buffer_append_sized(list, pattern);
        are_known &= pattern.len > 0;
    }
    return are_known;
}

void regexes_list(LLVMModuleRef module)
{
    struct buffer list = {0};
    add_patterns(LLVMGetNamedFunction(module, PATTERNS_SIZED_NAME), true, &list);
    if (!add_patterns(LLVMGetNamedFunction(module, "yak_match"), false, &list)) {
        add_other_strings(module, &list);
    }
    struct buffer sized = {0};
    buffer_append_sized(&sized, buffer_slice(&list));
    LLVMValueRef bytes =
        LLVMConstStringInContext2(LLVMGetModuleContext(module), sized.data, sized.len, true);
    LLVMValueRef global = LLVMAddGlobal(module, LLVMTypeOf(bytes), "");
    LLVMSetInitializer(global, bytes);
    LLVMSetGlobalConstant(global, true);
    LLVMSetLinkage(global, LLVMInternalLinkage);
    LLVMValueRef declaration = LLVMGetNamedGlobal(module, RUNTIME_PATTERNS_NAME);
    llvm_replace_global(declaration, global);
    LLVMDeleteGlobal(declaration);
    buffer_fini(&sized);
    buffer_fini(&list);
}
