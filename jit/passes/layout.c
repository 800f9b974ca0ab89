#include "jit/passes/layout.h"

#include <llvm-c/Target.h>

#include "api/common/base/memory.h"
#include "jit/llvm/llvm.h"
#include "jit/sandbox/port.h"

struct rewriter {
    LLVMModuleRef module;
    LLVMContextRef context;
    LLVMBuilderRef builder;
    LLVMTargetDataRef old;
    LLVMTargetDataRef new;
    bool has_rewritten;
};

static bool is_struct(LLVMTypeRef type)
{
    return LLVMGetTypeKind(type) == LLVMStructTypeKind;
}

static bool is_array(LLVMTypeRef type)
{
    return LLVMGetTypeKind(type) == LLVMArrayTypeKind;
}

/* Whether the type's size, or the place of anything in it, differs between the two layouts. */
static bool has_moved(const struct rewriter *rewriter, LLVMTypeRef type)
{
    if (!LLVMTypeIsSized(type)) {
        return false;
    }
    if (is_array(type)) {
        return has_moved(rewriter, LLVMGetElementType(type));
    }
    for (unsigned i = 0; is_struct(type) && i < LLVMCountStructElementTypes(type); i++) {
        if (LLVMOffsetOfElement(rewriter->old, type, i) !=
                LLVMOffsetOfElement(rewriter->new, type, i) ||
            has_moved(rewriter, LLVMStructGetTypeAtIndex(type, i))) {
            return true;
        }
    }
    return LLVMABISizeOfType(rewriter->old, type) != LLVMABISizeOfType(rewriter->new, type);
}

static unsigned member_count(LLVMTypeRef aggregate)
{
    return is_struct(aggregate) ? LLVMCountStructElementTypes(aggregate)
                                : (unsigned)LLVMGetArrayLength2(aggregate);
}

static LLVMTypeRef member_type(LLVMTypeRef aggregate, unsigned index)
{
    return is_struct(aggregate) ? LLVMStructGetTypeAtIndex(aggregate, index)
                                : LLVMGetElementType(aggregate);
}

static uint64_t old_offset(const struct rewriter *rewriter, LLVMTypeRef aggregate, unsigned index)
{
    return is_struct(aggregate)
               ? LLVMOffsetOfElement(rewriter->old, aggregate, index)
               : index * LLVMABISizeOfType(rewriter->old, LLVMGetElementType(aggregate));
}

static LLVMTypeRef byte_array(const struct rewriter *rewriter, uint64_t size)
{
    return LLVMArrayType2(LLVMInt8TypeInContext(rewriter->context), size);
}

static LLVMTypeRef old_bytes(const struct rewriter *rewriter, LLVMTypeRef type)
{
    return byte_array(rewriter, LLVMABISizeOfType(rewriter->old, type));
}

static LLVMValueRef member_address(const struct rewriter *rewriter, LLVMValueRef base,
                                   LLVMTypeRef aggregate, unsigned index)
{
    LLVMValueRef offset = LLVMConstInt(LLVMInt64TypeInContext(rewriter->context),
                                       old_offset(rewriter, aggregate, index), false);
    return LLVMBuildGEP2(rewriter->builder, byte_array(rewriter, 1), base, &offset, 1, "");
}

/* For an instruction or a constant: the builder makes a constant out of constant operands. */
static void rewrite_address(struct rewriter *rewriter, LLVMValueRef gep)
{
    LLVMTypeRef type = LLVMGetGEPSourceElementType(gep);
    LLVMValueRef address = LLVMGetOperand(gep, 0);
    for (unsigned i = 1; i < (unsigned)LLVMGetNumOperands(gep); i++) {
        LLVMValueRef index = LLVMGetOperand(gep, i);
        if (i > 1 && is_struct(type)) {
            index = LLVMIsAConstantInt(index) ? index : LLVMGetAggregateElement(index, 0);
            unsigned member = (unsigned)LLVMConstIntGetZExtValue(index);
            address = member_address(rewriter, address, type, member);
            type = member_type(type, member);
        } else {
            type = i > 1 ? LLVMGetElementType(type) : type;
            address =
                LLVMBuildGEP2(rewriter->builder, old_bytes(rewriter, type), address, &index, 1, "");
        }
    }
    LLVMReplaceAllUsesWith(gep, address);
    rewriter->has_rewritten = true;
}

/* A constant address in `value` that depends on the layout, or NULL. */
static LLVMValueRef find_moved_address(const struct rewriter *rewriter, LLVMValueRef value)
{
    if (!LLVMIsAConstant(value) || LLVMIsAGlobalValue(value) || LLVMIsABlockAddress(value)) {
        return NULL;
    }
    if (LLVMIsAConstantExpr(value) && LLVMGetConstOpcode(value) == LLVMGetElementPtr &&
        has_moved(rewriter, LLVMGetGEPSourceElementType(value))) {
        return value;
    }
    LLVMValueRef found = NULL;
    for (unsigned i = 0; found == NULL && i < (unsigned)LLVMGetNumOperands(value); i++) {
        found = find_moved_address(rewriter, LLVMGetOperand(value, i));
    }
    return found;
}

/* Replacing a constant replaces those that hold it, so each search starts from the user again. */
static void rewrite_constant_operands(struct rewriter *rewriter, LLVMValueRef user)
{
    for (unsigned i = 0; i < (unsigned)LLVMGetNumOperands(user); i++) {
        for (LLVMValueRef gep; (gep = find_moved_address(rewriter, LLVMGetOperand(user, i)));) {
            rewrite_address(rewriter, gep);
        }
    }
}

static LLVMValueRef load_members(const struct rewriter *rewriter, LLVMTypeRef type,
                                 LLVMValueRef address)
{
    if (!has_moved(rewriter, type) || !(is_struct(type) || is_array(type))) {
        LLVMValueRef load = LLVMBuildLoad2(rewriter->builder, type, address, "");
        LLVMSetAlignment(load, 1);
        return load;
    }
    LLVMValueRef whole = LLVMGetPoison(type);
    for (unsigned i = 0; i < member_count(type); i++) {
        LLVMValueRef member = load_members(rewriter, member_type(type, i),
                                           member_address(rewriter, address, type, i));
        whole = LLVMBuildInsertValue(rewriter->builder, whole, member, i, "");
    }
    return whole;
}

static void store_members(const struct rewriter *rewriter, LLVMValueRef value, LLVMValueRef address)
{
    LLVMTypeRef type = LLVMTypeOf(value);
    if (!has_moved(rewriter, type) || !(is_struct(type) || is_array(type))) {
        LLVMSetAlignment(LLVMBuildStore(rewriter->builder, value, address), 1);
        return;
    }
    for (unsigned i = 0; i < member_count(type); i++) {
        store_members(rewriter, LLVMBuildExtractValue(rewriter->builder, value, i, ""),
                      member_address(rewriter, address, type, i));
    }
}

/* For a function or a call: an argument that is passed by value is copied at its type's size. */
static void rewrite_arguments(struct rewriter *rewriter, LLVMValueRef site)
{
    bool is_function = LLVMIsAFunction(site) != NULL;
    unsigned byval = llvm_attribute_kind("byval");
    unsigned count = is_function ? LLVMCountParams(site) : LLVMGetNumArgOperands(site);
    for (unsigned i = 1; i <= count; i++) {
        LLVMAttributeRef attribute = is_function ? LLVMGetEnumAttributeAtIndex(site, i, byval)
                                                 : LLVMGetCallSiteEnumAttribute(site, i, byval);
        if (attribute != NULL && has_moved(rewriter, LLVMGetTypeAttributeValue(attribute))) {
            LLVMTypeRef bytes = old_bytes(rewriter, LLVMGetTypeAttributeValue(attribute));
            (is_function ? LLVMAddAttributeAtIndex : LLVMAddCallSiteAttribute)(
                site, i, LLVMCreateTypeAttribute(rewriter->context, byval, bytes));
            rewriter->has_rewritten = true;
        }
    }
}

/* An alloca needs nothing: a type is never smaller than it was. */
static void rewrite_instruction(struct rewriter *rewriter, LLVMValueRef at)
{
    LLVMPositionBuilderBefore(rewriter->builder, at);
    rewrite_constant_operands(rewriter, at);
    if (LLVMIsAGetElementPtrInst(at) && has_moved(rewriter, LLVMGetGEPSourceElementType(at))) {
        rewrite_address(rewriter, at);
    } else if (LLVMIsALoadInst(at) && has_moved(rewriter, LLVMTypeOf(at))) {
        LLVMReplaceAllUsesWith(at, load_members(rewriter, LLVMTypeOf(at), LLVMGetOperand(at, 0)));
    } else if (LLVMIsAStoreInst(at) && has_moved(rewriter, LLVMTypeOf(LLVMGetOperand(at, 0)))) {
        store_members(rewriter, LLVMGetOperand(at, 0), LLVMGetOperand(at, 1));
    } else {
        if (LLVMIsACallInst(at) || LLVMIsAInvokeInst(at)) {
            rewrite_arguments(rewriter, at);
        }
        return;
    }
    LLVMInstructionEraseFromParent(at);
    rewriter->has_rewritten = true;
}

/* The same bytes as under the old layout: a packed structure, with the padding spelled out. */
static LLVMValueRef pack_constant(const struct rewriter *rewriter, LLVMValueRef value)
{
    LLVMTypeRef type = LLVMTypeOf(value);
    if (!has_moved(rewriter, type)) {
        return value;
    }
    if (LLVMIsNull(value) || LLVMIsUndef(value)) {
        return LLVMConstNull(old_bytes(rewriter, type));
    }
    if (!is_struct(type) && !is_array(type)) {
        port_fail("the bitcode has a variable of more than 128 bits, whose size LLVM 18 changed; "
                  "compile it with a newer compiler");
    }
    unsigned count = member_count(type);
    LLVMValueRef *parts = (LLVMValueRef *)memory_new(2 * (size_t)count, sizeof *parts);
    for (unsigned i = 0; i < count; i++) {
        uint64_t end =
            old_offset(rewriter, type, i) + LLVMABISizeOfType(rewriter->old, member_type(type, i));
        uint64_t next = i + 1 < count ? old_offset(rewriter, type, i + 1)
                                      : LLVMABISizeOfType(rewriter->old, type);
        parts[2 * i] = pack_constant(rewriter, LLVMGetAggregateElement(value, i));
        parts[2 * i + 1] = LLVMConstNull(byte_array(rewriter, next - end));
    }
    LLVMValueRef packed = LLVMConstStructInContext(rewriter->context, parts, 2 * count, true);
    free((void *)parts);
    return packed;
}

static void rewrite_variable(struct rewriter *rewriter, LLVMValueRef variable)
{
    rewrite_constant_operands(rewriter, variable);
    if (!has_moved(rewriter, LLVMGlobalGetValueType(variable))) {
        return;
    }
    LLVMValueRef value = pack_constant(rewriter, LLVMGetInitializer(variable));
    LLVMValueRef packed = LLVMAddGlobal(rewriter->module, LLVMTypeOf(value), "");
    LLVMSetInitializer(packed, value);
    LLVMSetLinkage(packed, LLVMGetLinkage(variable));
    LLVMSetGlobalConstant(packed, LLVMIsGlobalConstant(variable));
    LLVMSetAlignment(packed, LLVMPreferredAlignmentOfGlobal(rewriter->old, variable));
    llvm_replace_global(variable, packed);
    rewriter->has_rewritten = true;
}

static void rewrite_function(struct rewriter *rewriter, LLVMValueRef function)
{
    rewrite_arguments(rewriter, function);
    for (LLVMValueRef at = llvm_next_instruction(function, NULL), next; at != NULL; at = next) {
        next = llvm_next_instruction(function, at);
        rewrite_instruction(rewriter, at);
    }
}

/* Returns whether anything depended on the layout. */
static bool rewrite_module(LLVMModuleRef module)
{
    LLVMContextRef context = LLVMGetModuleContext(module);
    /* Of two entries for one type, the later counts. */
    char *old = memory_format("%s-i128:64", LLVMGetDataLayoutStr(module));
    struct rewriter rewriter = {.module = module,
                                .context = context,
                                .builder = LLVMCreateBuilderInContext(context),
                                .old = LLVMCreateTargetData(old),
                                .new = LLVMGetModuleDataLayout(module)};
    for (LLVMValueRef at = llvm_next_global(module, NULL); at != NULL;
         at = llvm_next_global(module, at)) {
        if (LLVMIsAFunction(at)) {
            rewrite_function(&rewriter, at);
        } else if (!LLVMIsDeclaration(at)) {
            rewrite_variable(&rewriter, at);
        }
    }
    LLVMDisposeTargetData(rewriter.old);
    LLVMDisposeBuilder(rewriter.builder);
    free(old);
    return rewriter.has_rewritten;
}

/* For a line of llvm.ident, such as "Debian clang version 14.0.6". Apple counts differently. */
static bool is_old_clang(const char *compiler)
{
    const char *mention = strstr(compiler, "clang version ");
    long first_new = strstr(compiler, "Apple") != NULL ? 17 : IDENTIFY_FIRST_ALIGNED_I128;
    return mention != NULL && strtol(mention + strlen("clang version "), NULL, 10) < first_new;
}

/*
 * A newer llvm-link relabels old code without converting it. Then only llvm.ident still names the
 * compilers, and Rust code is old if it does not name rustc.
 */
void layout_preserve(LLVMModuleRef module, const struct identity *identity)
{
    struct slice_list compilers = {0};
    llvm_list_compilers(module, &compilers);
    bool has_old = false;
    bool has_new = false;
    bool names_rustc = false;
    for (size_t i = 0; i < compilers.count; i++) {
        *(is_old_clang(compilers.items[i].data) ? &has_old : &has_new) = true;
        names_rustc |= strstr(compilers.items[i].data, "rustc") != NULL;
    }
    slice_list_fini(&compilers);
    has_old |= !names_rustc && llvm_is_rust(module);
    if (identity->has_old_layout) {
        rewrite_module(module);
    } else if (has_old && rewrite_module(module) && has_new) {
        port_fail("the bitcode joins code from before and after LLVM 18, which lay out structures "
                  "with 128-bit integers differently; compile all of it with one compiler");
    }
}
