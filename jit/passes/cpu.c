#include "jit/passes/cpu.h"

#include "jit/llvm/llvm.h"

/* Whether the function asks for a feature that neither this CPU nor the rest of the mapper has. */
static bool asks_for_more(LLVMValueRef function, struct slice baseline, struct slice host)
{
    for (struct slice rest = llvm_features(function); rest.len > 0;) {
        struct slice feature = slice_cut(&rest, ',');
        if (feature.len > 0 && feature.data[0] == '+' &&
            llvm_has_feature(host, '-', slice_after(feature, 1)) &&
            !llvm_has_feature(baseline, '+', slice_after(feature, 1))) {
            return true;
        }
    }
    return false;
}

static bool names_instructions(LLVMValueRef function)
{
    for (LLVMValueRef at = NULL; (at = llvm_next_instruction(function, at)) != NULL;) {
        if (llvm_calls(at, "llvm.x86.") ||
            (LLVMIsACallInst(at) && LLVMIsAInlineAsm(LLVMGetCalledValue(at)))) {
            return true;
        }
    }
    return false;
}

/*
 * Portable code is compiled for this CPU whatever the client's -march was; that also lets any
 * function be inlined into any other. But a fast path for a CPU that this one is not, which the
 * mapper calls only after asking cpuid, can be compiled only for its own target.
 */
void cpu_assign(LLVMModuleRef module, const char *name, const char *features)
{
    /* Attributes belong to the context, so this outlives yak_map's own change. */
    struct slice baseline = llvm_features(llvm_defined_function(module, "yak_map"));
    for (LLVMValueRef at = LLVMGetFirstFunction(module); at != NULL; at = LLVMGetNextFunction(at)) {
        if (LLVMIsDeclaration(at) ||
            (asks_for_more(at, baseline, slice_of_text(features)) && names_instructions(at))) {
            continue;
        }
        LLVMAddTargetDependentFunctionAttr(at, "target-cpu", name);
        LLVMAddTargetDependentFunctionAttr(at, "tune-cpu", name);
        LLVMAddTargetDependentFunctionAttr(at, "target-features", features);
    }
}
