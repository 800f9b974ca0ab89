#include "jit/passes/floats.h"

#include "api/common/base/memory.h"
#include "jit/llvm/llvm.h"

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

static bool may_contract(LLVMValueRef value, LLVMOpcode opcode)
{
    return LLVMIsAInstruction(value) && LLVMGetInstructionOpcode(value) == opcode &&
           (LLVMGetFastMathFlags(value) & LLVMFastMathAllowContract) != 0;
}

/* The code generator sees one block at a time, and fuses no product that is needed elsewhere. */
static bool is_fusable_product(LLVMValueRef value, LLVMValueRef sum)
{
    return may_contract(value, LLVMFMul) && LLVMGetNextUse(LLVMGetFirstUse(value)) == NULL &&
           LLVMGetInstructionParent(value) == LLVMGetInstructionParent(sum);
}

/* What -ffp-contract=fast makes of a sum on a CPU with FMA, or NULL. The left product goes first.
 */
static LLVMValueRef fused_form(LLVMBuilderRef builder, LLVMValueRef sum)
{
    bool subtracts = may_contract(sum, LLVMFSub);
    if ((!subtracts && !may_contract(sum, LLVMFAdd)) || !can_fuse(LLVMTypeOf(sum))) {
        return NULL;
    }
    for (unsigned side = 0; side < 2; side++) {
        LLVMValueRef product = LLVMGetOperand(sum, side);
        if (is_fusable_product(product, sum)) {
            LLVMValueRef in[] = {LLVMGetOperand(product, 0), LLVMGetOperand(product, 1),
                                 LLVMGetOperand(sum, 1 - side)};
            if (subtracts) {
                size_t negated = side == 0 ? 2 : 0;
                in[negated] = LLVMBuildFNeg(builder, in[negated], "");
            }
            return call_intrinsic(builder, "llvm.fma", in, COUNT_OF(in));
        }
    }
    return NULL;
}

/* A vector's sum is left out: without its flags it would be a different sum, taken in order. */
static bool calls_library(LLVMValueRef at)
{
    LLVMValueRef callee = LLVMIsACallInst(at) ? LLVMIsAFunction(LLVMGetCalledValue(at)) : NULL;
    return callee != NULL && LLVMIsDeclaration(callee) && !llvm_calls(at, "llvm.vector.reduce.");
}

static void copy_call_attributes(LLVMValueRef from, LLVMValueRef to, LLVMAttributeIndex index)
{
    unsigned count = LLVMGetCallSiteAttributeCount(from, index);
    LLVMAttributeRef *attributes = (LLVMAttributeRef *)memory_new(count, sizeof *attributes);
    LLVMGetCallSiteAttributes(from, index, attributes);
    for (unsigned i = 0; i < count; i++) {
        LLVMAddCallSiteAttribute(to, index, attributes[i]);
    }
    free((void *)attributes);
}

static LLVMValueRef call_without_flags(LLVMBuilderRef builder, LLVMValueRef call)
{
    unsigned count = LLVMGetNumArgOperands(call);
    LLVMValueRef *arguments = (LLVMValueRef *)memory_new(count, sizeof *arguments);
    for (unsigned i = 0; i < count; i++) {
        arguments[i] = LLVMGetOperand(call, i);
    }
    LLVMValueRef copy = LLVMBuildCall2(builder, LLVMGetCalledFunctionType(call),
                                       LLVMGetCalledValue(call), arguments, count, "");
    free((void *)arguments);
    LLVMSetInstructionCallConv(copy, LLVMGetInstructionCallConv(call));
    copy_call_attributes(call, copy, LLVM_WHOLE_FUNCTION);
    for (unsigned i = LLVMAttributeReturnIndex; i <= count; i++) {
        copy_call_attributes(call, copy, i);
    }
    return copy;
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
    return calls_library(at) ? call_without_flags(builder, at) : NULL;
}

static void replace(LLVMValueRef instruction, LLVMValueRef replacement)
{
    if (replacement != NULL) {
        LLVMReplaceAllUsesWith(instruction, replacement);
        LLVMInstructionEraseFromParent(instruction);
    }
}

/* While the products still have their flags. At -O0 the code generator fuses nothing. */
static void fuse_contractions(LLVMBuilderRef builder, LLVMValueRef function)
{
    unsigned optnone = llvm_attribute_kind("optnone");
    if (LLVMGetEnumAttributeAtIndex(function, LLVM_WHOLE_FUNCTION, optnone) != NULL) {
        return;
    }
    for (LLVMValueRef at = llvm_next_instruction(function, NULL), next; at != NULL; at = next) {
        next = llvm_next_instruction(function, at);
        if (LLVMIsABinaryOperator(at)) {
            LLVMPositionBuilderBefore(builder, at);
            replace(at, fused_form(builder, at));
        }
    }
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
    if (has_fma) {
        fuse_contractions(builder, function);
    }
    for (LLVMValueRef at = llvm_next_instruction(function, NULL), next; at != NULL; at = next) {
        next = llvm_next_instruction(function, at);
        if (!LLVMCanValueUseFastMathFlags(at)) {
            continue;
        }
        LLVMPositionBuilderBefore(builder, at);
        replace(at, exact_form(builder, at, has_fma));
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
