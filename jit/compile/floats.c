#include "jit/compile/floats.h"

#include "api/wire/memory.h"
#include "jit/compile/llvm.h"

#define CONSTRAINED "llvm.experimental.constrained."

static LLVMValueRef call_intrinsic(LLVMBuilderRef builder, const char *name,
                                   LLVMValueRef *arguments, unsigned count)
{
    LLVMModuleRef module =
        LLVMGetGlobalParent(LLVMGetBasicBlockParent(LLVMGetInsertBlock(builder)));
    LLVMTypeRef type = LLVMTypeOf(arguments[0]);
    LLVMValueRef function =
        LLVMGetIntrinsicDeclaration(module, LLVMLookupIntrinsicID(name, strlen(name)), &type, 1);
    return LLVMBuildCall2(builder, LLVMGlobalGetValueType(function), function, arguments, count,
                          "");
}

/* x86 fuses only float and double. */
static bool can_fuse(LLVMTypeRef type)
{
    type = LLVMGetTypeKind(type) == LLVMVectorTypeKind ? LLVMGetElementType(type) : type;
    return LLVMGetTypeKind(type) == LLVMFloatTypeKind ||
           LLVMGetTypeKind(type) == LLVMDoubleTypeKind;
}

/* The constrained form has two more operands: the rounding mode and the exception behaviour. */
static LLVMValueRef multiply_add(LLVMBuilderRef builder, LLVMValueRef call, bool has_fma)
{
    LLVMValueRef in[5] = {0};
    unsigned count = MIN(LLVMGetNumArgOperands(call), COUNT_OF(in));
    for (unsigned i = 0; i < count; i++) {
        in[i] = LLVMGetOperand(call, i);
    }
    bool is_constrained = count > 3;
    if (has_fma && can_fuse(LLVMTypeOf(call))) {
        return call_intrinsic(builder, is_constrained ? CONSTRAINED "fma" : "llvm.fma", in, count);
    }
    if (!is_constrained) {
        return LLVMBuildFAdd(builder, LLVMBuildFMul(builder, in[0], in[1], ""), in[2], "");
    }
    LLVMValueRef product = call_intrinsic(builder, CONSTRAINED "fmul",
                                          (LLVMValueRef[]){in[0], in[1], in[3], in[4]}, 4);
    return call_intrinsic(builder, CONSTRAINED "fadd",
                          (LLVMValueRef[]){product, in[2], in[3], in[4]}, 4);
}

/* What to put in the instruction's place, or NULL. The C API cannot clear a fast-math flag. */
static LLVMValueRef exact_form(LLVMBuilderRef builder, LLVMValueRef at, bool has_fma)
{
    if (llvm_calls(at, "llvm.fmuladd.") || llvm_calls(at, CONSTRAINED "fmuladd.")) {
        return multiply_add(builder, at, has_fma);
    }
    if (LLVMGetFastMathFlags(at) == LLVMFastMathNone) {
        return NULL;
    }
    if (LLVMIsABinaryOperator(at)) {
        return LLVMBuildBinOp(builder, LLVMGetInstructionOpcode(at), LLVMGetOperand(at, 0),
                              LLVMGetOperand(at, 1), "");
    }
    if (llvm_calls(at, "llvm.sqrt.")) {
        return call_intrinsic(builder, "llvm.sqrt", (LLVMValueRef[]){LLVMGetOperand(at, 0)}, 1);
    }
    return NULL;
}

static void pin_function(LLVMBuilderRef builder, LLVMValueRef function)
{
    static const char *const licences[] = {"unsafe-fp-math", "approx-func-fp-math",
                                           "reciprocal-estimates", "less-precise-fpmad"};
    for (size_t i = 0; i < COUNT_OF(licences); i++) {
        LLVMRemoveStringAttributeAtIndex(function, LLVM_WHOLE_FUNCTION, licences[i],
                                         (unsigned)strlen(licences[i]));
    }
    bool has_fma = llvm_has_feature(llvm_features(function), '+', slice_of_text("fma"));
    for (LLVMValueRef at = llvm_next_instruction(function, NULL), next; at != NULL; at = next) {
        next = llvm_next_instruction(function, at);
        if (!LLVMCanValueUseFastMathFlags(at)) {
            continue;
        }
        LLVMPositionBuilderBefore(builder, at);
        LLVMValueRef exact = exact_form(builder, at, has_fma);
        if (exact != NULL) {
            LLVMReplaceAllUsesWith(at, exact);
            LLVMInstructionEraseFromParent(at);
        }
    }
}

void floats_pin_rounding(LLVMModuleRef module)
{
    LLVMBuilderRef builder = LLVMCreateBuilderInContext(LLVMGetModuleContext(module));
    for (LLVMValueRef at = LLVMGetFirstFunction(module); at != NULL; at = LLVMGetNextFunction(at)) {
        pin_function(builder, at);
    }
    LLVMDisposeBuilder(builder);
}
