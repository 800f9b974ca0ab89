#include "jit/passes/aligned.h"

#include <llvm-c/Target.h>

#include "api/common/base/memory.h"
#include "jit/llvm/llvm.h"
#include "jit/passes/startup.h"

#define PREFIX "yakrt_aligned."
enum {
    PAGE_BYTES = 4096
};

static void make_import(LLVMModuleRef module, LLVMBuilderRef builder, LLVMValueRef variable,
                        unsigned alignment)
{
    LLVMTypeRef type = LLVMGlobalGetValueType(variable);
    unsigned long long size = LLVMABISizeOfType(LLVMGetModuleDataLayout(module), type);
    /* LLVM appends a number to a name that is taken. */
    char *name = memory_format(PREFIX "%u.%llu.", alignment, size);
    LLVMValueRef import = LLVMAddGlobal(module, type, name);
    free(name);
    LLVMSetAlignment(import, alignment);
    LLVMReplaceAllUsesWith(variable, import);
    if (!LLVMIsNull(LLVMGetInitializer(variable))) {
        LLVMTypeRef size_type = LLVMInt64TypeInContext(LLVMGetModuleContext(module));
        LLVMBuildMemCpy(builder, import, 1, variable, 1, LLVMConstInt(size_type, size, false));
    }
}

void aligned_make_imports(LLVMModuleRef module)
{
    LLVMBuilderRef builder = LLVMCreateBuilderInContext(LLVMGetModuleContext(module));
    LLVMValueRef startup = LLVMGetNamedFunction(module, STARTUP_FUNCTION_NAME);
    LLVMPositionBuilderBefore(builder, llvm_next_instruction(startup, NULL));
    for (LLVMValueRef at = NULL; (at = llvm_next_global(module, at)) != NULL;) {
        unsigned alignment = LLVMGetAlignment(at);
        if (alignment > PAGE_BYTES && !LLVMIsDeclaration(at)) {
            LLVMSetAlignment(at, PAGE_BYTES);
            if (!LLVMIsAFunction(at)) {
                make_import(module, builder, at, alignment);
            }
        }
    }
    LLVMDisposeBuilder(builder);
}

bool aligned_is_import(const char *name)
{
    return strncmp(name, PREFIX, strlen(PREFIX)) == 0;
}

void *aligned_allocate(const char *name)
{
    char *end;
    size_t alignment = strtoul(name + strlen(PREFIX), &end, 10);
    char *memory = memory_new(strtoul(end + 1, NULL, 10) + alignment, 1);
    return memory + (-(uintptr_t)memory & (alignment - 1));
}
