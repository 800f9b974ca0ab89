#include "jit/passes/allocator.h"

#include "api/common/base/memory.h"
#include "jit/library/heap.h"
#include "jit/llvm/llvm.h"
#include "jit/passes/startup.h"
#include "jit/sandbox/port.h"

/* The function or alias that takes the place of libc's function, or NULL. */
static LLVMValueRef replacement(LLVMModuleRef module, const char *name)
{
    if (llvm_defined_function(module, name) == NULL) {
        return NULL;
    }
    LLVMValueRef global = LLVMGetNamedGlobalAlias(module, name, strlen(name));
    global = global != NULL ? global : LLVMGetNamedFunction(module, name);
    LLVMLinkage linkage = LLVMGetLinkage(global);
    bool is_public = linkage != LLVMInternalLinkage && linkage != LLVMPrivateLinkage &&
                     linkage != LLVMAvailableExternallyLinkage;
    return is_public ? global : NULL;
}

static bool is_used_import(LLVMValueRef function)
{
    return function != NULL && LLVMIsDeclaration(function) && LLVMGetFirstUse(function) != NULL;
}

/*
 * A new declaration has none of the attributes of libc's function, which promise that the mapper's
 * variables stay as they are. Returns whether there was any such import.
 */
static bool redirect_imports(LLVMModuleRef module)
{
    bool found = false;
    for (LLVMValueRef at = LLVMGetLastFunction(module); at != NULL;
         at = LLVMGetPreviousFunction(at)) {
        char *name = memory_format(HEAP_PREFIX "%s", llvm_name(at));
        if (is_used_import(at) && strcmp(name, HEAP_ADOPT_NAME) != 0 && heap_find(name) != NULL) {
            LLVMReplaceAllUsesWith(at, LLVMAddFunction(module, name, LLVMGlobalGetValueType(at)));
            found = true;
        }
        free(name);
    }
    return found;
}

static void adopt_at_startup(LLVMModuleRef module, LLVMValueRef functions[3])
{
    LLVMContextRef context = LLVMGetModuleContext(module);
    LLVMTypeRef pointer = LLVMPointerTypeInContext(context, 0);
    LLVMTypeRef parameters[] = {pointer, pointer, pointer};
    LLVMValueRef arguments[COUNT_OF(parameters)];
    for (size_t i = 0; i < COUNT_OF(parameters); i++) {
        arguments[i] = functions[i] != NULL ? functions[i] : LLVMConstNull(pointer);
    }
    LLVMTypeRef type =
        LLVMFunctionType(LLVMVoidTypeInContext(context), parameters, COUNT_OF(parameters), false);
    LLVMBuilderRef builder = LLVMCreateBuilderInContext(context);
    LLVMValueRef startup = LLVMGetNamedFunction(module, STARTUP_FUNCTION_NAME);
    LLVMPositionBuilderBefore(builder, llvm_next_instruction(startup, NULL));
    LLVMBuildCall2(builder, type, LLVMAddFunction(module, HEAP_ADOPT_NAME, type), arguments,
                   COUNT_OF(parameters), "");
    LLVMDisposeBuilder(builder);
}

/* Under libc's names, the optimiser would turn realloc(NULL, n) into a call of libc's malloc. */
static void hide_from_optimiser(LLVMModuleRef module)
{
    static const char *const names[] = {"malloc", "calloc", "realloc", "free"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        LLVMValueRef global = replacement(module, names[i]);
        if (global != NULL) {
            char *name = memory_format("%s.own", names[i]);
            LLVMSetValueName2(global, name, strlen(name));
            free(name);
        }
    }
}

bool allocator_connect(LLVMModuleRef module)
{
    LLVMValueRef functions[] = {replacement(module, "malloc"), replacement(module, "realloc"),
                                replacement(module, "free")};
    /* A mapper that calls libc's free needs libc's memory to give to it. */
    if ((functions[0] == NULL && functions[1] == NULL && functions[2] == NULL) ||
        is_used_import(LLVMGetNamedFunction(module, "free"))) {
        return false;
    }
    if (redirect_imports(module)) {
        adopt_at_startup(module, functions);
    }
    hide_from_optimiser(module);
    return true;
}

void allocator_check(LLVMModuleRef module)
{
    for (LLVMValueRef at = LLVMGetFirstFunction(module); at != NULL; at = LLVMGetNextFunction(at)) {
        if (is_used_import(at) && heap_lacks(llvm_name(at))) {
            port_fail("the mapper replaces malloc or free, and libc's %s would use the server's; "
                      "rename the mapper's allocator, or define %s too",
                      llvm_name(at), llvm_name(at));
        }
    }
}
