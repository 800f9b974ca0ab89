#include "jit/passes/adapt.h"

#include <llvm-c/Comdat.h>
#include <sys/syscall.h>

#include "api/common/base/memory.h"
#include "jit/library/substitutes.h"
#include "jit/library/symbols.h"
#include "jit/llvm/llvm.h"

enum {
    UNWIND_TABLES_ASYNC = 2
};

static void set_linkage(LLVMValueRef global, bool exported)
{
    LLVMSetVisibility(global, LLVMDefaultVisibility);
    LLVMSetLinkage(global, exported ? LLVMExternalLinkage : LLVMInternalLinkage);
}

void adapt_internalize(LLVMModuleRef module, bool (*keep)(const char *name))
{
    for (LLVMValueRef at = NULL; (at = llvm_next_global(module, at)) != NULL;) {
        LLVMLinkage linkage = LLVMGetLinkage(at);
        /* These stand for a definition in a library, or are private already. */
        if (LLVMIsDeclaration(at) || linkage == LLVMAvailableExternallyLinkage ||
            (linkage == LLVMPrivateLinkage && !keep(llvm_name(at)))) {
            continue;
        }
        LLVMSetComdat(at, NULL);
        set_linkage(at, keep(llvm_name(at)));
    }
    for (LLVMValueRef at = LLVMGetFirstGlobalAlias(module); at; at = LLVMGetNextGlobalAlias(at)) {
        set_linkage(at, keep(llvm_name(at)));
    }
}

/* Rust's standard library mentions much of libc, for backtraces, in code that never runs here. */
static void define_as_unavailable(LLVMModuleRef module, LLVMValueRef function)
{
    LLVMContextRef context = LLVMGetModuleContext(module);
    LLVMTypeRef pointer = LLVMPointerTypeInContext(context, 0);
    LLVMTypeRef type = LLVMFunctionType(LLVMVoidTypeInContext(context), &pointer, 1, false);
    LLVMValueRef report = LLVMGetNamedFunction(module, "yakrt_unavailable");
    if (report == NULL) {
        report = LLVMAddFunction(module, "yakrt_unavailable", type);
    }
    LLVMBuilderRef builder = llvm_start_body(function);
    LLVMValueRef name = LLVMBuildGlobalString(builder, llvm_name(function), "");
    LLVMBuildCall2(builder, type, report, &name, 1, "");
    LLVMBuildUnreachable(builder);
    LLVMDisposeBuilder(builder);
    set_linkage(function, false);
}

void adapt_rust_backtraces(LLVMModuleRef module)
{
    for (LLVMValueRef at = LLVMGetLastFunction(module); at != NULL;
         at = LLVMGetPreviousFunction(at)) {
        const char *name = llvm_name(at);
        if (strstr(name, "backtrace_rs") != NULL || strstr(name, "DisplayBacktrace") != NULL) {
            LLVMValueRef stub =
                LLVMAddFunction(module, "std::backtrace", LLVMGlobalGetValueType(at));
            LLVMSetFunctionCallConv(stub, LLVMGetFunctionCallConv(at));
            define_as_unavailable(module, stub);
            LLVMReplaceAllUsesWith(at, stub);
        }
    }
}

static void copy_attributes(LLVMValueRef from, LLVMValueRef to, LLVMAttributeIndex index)
{
    unsigned count = LLVMGetAttributeCountAtIndex(from, index);
    LLVMAttributeRef *attributes = (LLVMAttributeRef *)memory_new(count, sizeof *attributes);
    LLVMGetAttributesAtIndex(from, index, attributes);
    for (unsigned i = 0; i < count; i++) {
        LLVMAddAttributeAtIndex(to, index, attributes[i]);
    }
    free((void *)attributes);
}

/* Code built without -fPIC assumes that what it imports is near it. A new declaration does not. */
static void redeclare(LLVMModuleRef module, LLVMValueRef import)
{
    LLVMTypeRef type = LLVMGlobalGetValueType(import);
    if (!LLVMIsAFunction(import)) {
        llvm_replace_global(import, LLVMAddGlobal(module, type, ""));
        return;
    }
    LLVMValueRef function = LLVMAddFunction(module, "", type);
    LLVMSetFunctionCallConv(function, LLVMGetFunctionCallConv(import));
    copy_attributes(import, function, LLVM_WHOLE_FUNCTION);
    for (unsigned i = LLVMAttributeReturnIndex; i <= LLVMCountParams(import); i++) {
        copy_attributes(import, function, i);
    }
    llvm_replace_global(import, function);
    LLVMDeleteFunction(import);
}

static bool is_only_for_futexes(LLVMValueRef system_call)
{
    for (LLVMUseRef use = LLVMGetFirstUse(system_call); use != NULL; use = LLVMGetNextUse(use)) {
        LLVMValueRef call = LLVMGetUser(use);
        LLVMValueRef number = LLVMIsACallInst(call) || LLVMIsAInvokeInst(call)
                                  ? LLVMIsAConstantInt(LLVMGetOperand(call, 0))
                                  : NULL;
        if (number == NULL || LLVMGetIntTypeWidth(LLVMTypeOf(number)) > 64 ||
            LLVMConstIntGetZExtValue(number) != SYS_futex) {
            return false;
        }
    }
    return true;
}

static void adapt_import(LLVMModuleRef module, LLVMValueRef import, bool is_rust)
{
    if (strcmp(llvm_name(import), "syscall") == 0 && is_only_for_futexes(import)) {
        LLVMSetValueName2(import, SUBSTITUTES_FUTEX_NAME, strlen(SUBSTITUTES_FUTEX_NAME));
    }
    const char *name = llvm_name(import);
    bool provided = symbols_find(name, is_rust ? SYMBOL_FOR_RUST : SYMBOL_FOR_MAPPER) != NULL;
    if (provided) {
        redeclare(module, import);
    } else if (strcmp(name, "__dso_handle") == 0 ||
               (LLVMGetLinkage(import) == LLVMExternalWeakLinkage &&
                strncmp(name, "yak_", 4) != 0)) {
        LLVMReplaceAllUsesWith(import, LLVMConstNull(LLVMTypeOf(import)));
    } else if (is_rust && LLVMIsAFunction(import) && symbols_in_system(name)) {
        define_as_unavailable(module, import);
    }
}

void adapt_imports(LLVMModuleRef module, bool is_rust)
{
    /* Backwards, because settling one import adds declarations at the end. */
    for (LLVMValueRef at = LLVMGetLastGlobal(module); at != NULL; at = LLVMGetPreviousGlobal(at)) {
        if (LLVMIsDeclaration(at)) {
            adapt_import(module, at, is_rust);
        }
    }
    for (LLVMValueRef at = LLVMGetLastFunction(module), previous; at != NULL; at = previous) {
        previous = LLVMGetPreviousFunction(at);
        if (LLVMIsDeclaration(at)) {
            adapt_import(module, at, is_rust);
        }
    }
}

static bool remove_attribute(LLVMValueRef function, const char *name)
{
    unsigned kind = llvm_attribute_kind(name);
    bool had = LLVMGetEnumAttributeAtIndex(function, LLVM_WHOLE_FUNCTION, kind) != NULL;
    LLVMRemoveEnumAttributeAtIndex(function, LLVM_WHOLE_FUNCTION, kind);
    return had;
}

static bool calls_setjmp(LLVMValueRef function)
{
    unsigned returns_twice = llvm_attribute_kind("returns_twice");
    for (LLVMValueRef at = NULL; (at = llvm_next_instruction(function, at)) != NULL;) {
        if (LLVMIsACallInst(at) &&
            LLVMGetCallSiteEnumAttribute(at, LLVM_WHOLE_FUNCTION, returns_twice) != NULL) {
            return true;
        }
    }
    return false;
}

static void adapt_attributes(LLVMValueRef function)
{
    LLVMAddTargetDependentFunctionAttr(function, "probe-stack", "inline-asm");
    /* Unoptimised code may count on its variables keeping their values across a longjmp. */
    if (!calls_setjmp(function) && remove_attribute(function, "optnone")) {
        remove_attribute(function, "noinline");
    }
    /* Otherwise the optimiser deletes a path that uses NULL, and the bug goes unseen. */
    llvm_add_attribute(function, "null_pointer_is_valid", 0);
    llvm_add_attribute(function, "uwtable", UNWIND_TABLES_ASYNC);
    LLVMSetSection(function, ".text");
}

/*
 * The client's compiler turns a certain fault into `unreachable`, which after inlining would let
 * the optimiser drop the path without a trace. A trap makes it a crash on the record in hand.
 */
static void trap_before(LLVMModuleRef module, LLVMValueRef unreachable)
{
    unsigned id = LLVMLookupIntrinsicID("llvm.trap", strlen("llvm.trap"));
    LLVMValueRef trap = LLVMGetIntrinsicDeclaration(module, id, NULL, 0);
    LLVMBuilderRef builder = LLVMCreateBuilderInContext(LLVMGetModuleContext(module));
    LLVMPositionBuilderBefore(builder, unreachable);
    LLVMBuildCall2(builder, LLVMGlobalGetValueType(trap), trap, NULL, 0, "");
    LLVMDisposeBuilder(builder);
}

/* Two calls that never return, if merged into one, would have the source line of neither. */
static void keep_apart(LLVMModuleRef module, LLVMValueRef last)
{
    if (last != NULL && LLVMIsACallInst(last)) {
        LLVMAddCallSiteAttribute(last, LLVM_WHOLE_FUNCTION,
                                 LLVMCreateEnumAttribute(LLVMGetModuleContext(module),
                                                         llvm_attribute_kind("nomerge"), 0));
    }
}

static void adapt_instructions(LLVMModuleRef module, LLVMBasicBlockRef block)
{
    for (LLVMValueRef at = LLVMGetFirstInstruction(block), next; at != NULL; at = next) {
        next = LLVMGetNextInstruction(at);
        if (llvm_calls(at, "llvm.threadlocal.address")) {
            LLVMReplaceAllUsesWith(at, LLVMGetOperand(at, 0));
            LLVMInstructionEraseFromParent(at);
        } else if (LLVMIsAUnreachableInst(at)) {
            keep_apart(module, LLVMGetPreviousInstruction(at));
            trap_before(module, at);
        }
    }
}

void adapt_code(LLVMModuleRef module)
{
    for (LLVMValueRef at = NULL; (at = llvm_next_global(module, at)) != NULL;) {
        if (!LLVMIsAFunction(at)) {
            /* A worker has one thread. */
            LLVMSetThreadLocal(at, false);
        } else if (!LLVMIsDeclaration(at)) {
            adapt_attributes(at);
            for (LLVMBasicBlockRef block = LLVMGetFirstBasicBlock(at); block != NULL;
                 block = LLVMGetNextBasicBlock(block)) {
                adapt_instructions(module, block);
            }
        }
    }
}
