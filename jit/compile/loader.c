#include "jit/compile/loader.h"

#include <errno.h>
#include <llvm-c/Core.h>
#include <llvm-c/LLJIT.h>

#include "jit/library/operators.h"
#include "jit/library/symbols.h"
#include "jit/llvm/llvm.h"
#include "jit/llvm/object.h"
#include "jit/passes/aligned.h"
#include "jit/sandbox/crash.h"
#include "jit/sandbox/port.h"
#include "jit/sandbox/sandbox.h"

/* The look-up that follows such an error says only that it "failed to materialize symbols". */
static void on_link_error(void *context, LLVMErrorRef error)
{
    const char *message = LLVMGetErrorMessage(error);
    if (strstr(message, strerror(ENOMEM)) != NULL) {
        sandbox_out_of_memory();
    }
    port_fail("cannot link the mapper: %s", message);
}

struct loader *loader_new(void)
{
    llvm_start();
    LLVMOrcLLJITRef jit;
    llvm_require(LLVMOrcCreateLLJIT(&jit, NULL), "start the JIT");
    LLVMOrcExecutionSessionSetErrorReporter(LLVMOrcLLJITGetExecutionSession(jit), on_link_error,
                                            NULL);
    /* LLJIT defines an atexit of its own there, which would clash with ours. */
    llvm_require(LLVMOrcJITDylibClear(LLVMOrcLLJITGetMainJITDylib(jit)), "start the JIT");
    return (struct loader *)jit;
}

/* LLJIT would otherwise resolve any name that this process has. */
static void define_imports(LLVMOrcLLJITRef jit, struct slice object)
{
    struct slice_list names = {0};
    object_list_imports(object, &names);
    LLVMOrcCSymbolMapPair *pairs = memory_new(names.count, sizeof *pairs);
    for (size_t i = 0; i < names.count; i++) {
        const char *name = names.items[i].data;
        void *address = aligned_is_import(name) ? aligned_allocate(name)
                                                : symbols_find(name, SYMBOL_FOR_RUNTIME);
        if (address == NULL) {
            port_fail("the mapper uses %s, which the server does not provide", name);
        }
        pairs[i].Name = LLVMOrcLLJITMangleAndIntern(jit, name);
        pairs[i].Sym.Address = (uintptr_t)address;
        pairs[i].Sym.Flags.GenericFlags = LLVMJITSymbolGenericFlagsExported;
    }
    llvm_require(LLVMOrcJITDylibDefine(LLVMOrcLLJITGetMainJITDylib(jit),
                                       LLVMOrcAbsoluteSymbols(pairs, names.count)),
                 "link the mapper");
    free(pairs);
    slice_list_fini(&names);
}

static void *look_up(LLVMOrcLLJITRef jit, const char *name)
{
    LLVMOrcExecutorAddress address;
    llvm_require(LLVMOrcLLJITLookup(jit, &address, name), "link the mapper");
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): ORC gives addresses as integers. */
    return (void *)address;
}

/* All are looked up before any is installed, because a look-up itself allocates. */
static void replace_operators(LLVMOrcLLJITRef jit, const struct slice_list *exports)
{
    void **functions = (void **)memory_new(exports->count, sizeof *functions);
    for (size_t i = 0; i < exports->count; i++) {
        const char *name = exports->items[i].data;
        functions[i] = operators_is_replaceable(name) ? look_up(jit, name) : NULL;
    }
    for (size_t i = 0; i < exports->count; i++) {
        if (functions[i] != NULL) {
            operators_replace(exports->items[i].data, functions[i]);
        }
    }
    free((void *)functions);
}

struct runtime_module *loader_load(struct loader *loader, struct slice object)
{
    LLVMOrcLLJITRef jit = (LLVMOrcLLJITRef)loader;
    LLVMMemoryBufferRef copy =
        LLVMCreateMemoryBufferWithMemoryRangeCopy(object.data, object.len, "mapper");
    struct slice aligned = slice_of(LLVMGetBufferStart(copy), object.len);
    size_t offset;
    size_t code_size;
    object_locate(aligned, RUNTIME_LOOP_NAME, &offset, &code_size);
    struct slice_list exports = {0};
    object_list_exports(aligned, &exports);
    define_imports(jit, aligned);
    llvm_require(LLVMOrcLLJITAddObjectFile(jit, LLVMOrcLLJITGetMainJITDylib(jit), copy),
                 "link the mapper");
    crash_set_code((uintptr_t)look_up(jit, RUNTIME_LOOP_NAME) - offset, code_size);
    struct runtime_module *module = look_up(jit, RUNTIME_MODULE_NAME);
    replace_operators(jit, &exports);
    slice_list_fini(&exports);
    return module;
}
