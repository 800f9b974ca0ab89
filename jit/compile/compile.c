#include "jit/compile/compile.h"

#include <llvm-c/Analysis.h>
#include <llvm-c/BitReader.h>
#include <llvm-c/DebugInfo.h>
#include <llvm-c/IRReader.h>
#include <llvm-c/Linker.h>
#include <llvm-c/TargetMachine.h>
#include <llvm-c/Transforms/PassBuilder.h>
#include <llvm/Config/llvm-config.h>

#include "api/common/base/text.h"
#include "jit/library/operators.h"
#include "jit/llvm/identify.h"
#include "jit/llvm/llvm.h"
#include "jit/passes/adapt.h"
#include "jit/passes/aligned.h"
#include "jit/passes/allocator.h"
#include "jit/passes/check.h"
#include "jit/passes/columns.h"
#include "jit/passes/cpu.h"
#include "jit/passes/floats.h"
#include "jit/passes/headers.h"
#include "jit/passes/keys.h"
#include "jit/passes/layout.h"
#include "jit/passes/regexes.h"
#include "jit/passes/sites.h"
#include "jit/passes/startup.h"
#include "jit/runtime/runtime.h"
#include "jit/sandbox/port.h"

/* jit/runtime/inline.c, as bitcode. */
__asm__(".pushsection .rodata\n"
        ".balign 16\n"
        "runtime_bitcode: .incbin \"" RUNTIME_BITCODE_PATH "\"\n"
        "runtime_bitcode_end:\n"
        ".popsection");
extern const char runtime_bitcode[];
extern const char runtime_bitcode_end[];

struct compiler {
    /* What an error from LLVM means at the current step. */
    const char *preface;
    LLVMContextRef context;
    char *triple;
    char *cpu;
    char *features;
    LLVMTargetMachineRef machine;
};

struct compiler *compiler_new(void)
{
    llvm_start();
    struct compiler *compiler = memory_new(1, sizeof *compiler);
    compiler->context = llvm_context_new(&compiler->preface);
    compiler->triple = LLVMGetDefaultTargetTriple();
    compiler->cpu = LLVMGetHostCPUName();
    compiler->features = LLVMGetHostCPUFeatures();
    LLVMTargetRef target;
    char *problem;
    if (LLVMGetTargetFromTriple(compiler->triple, &target, &problem)) {
        port_fail("LLVM cannot compile for this machine: %s", problem);
    }
    compiler->machine =
        LLVMCreateTargetMachine(target, compiler->triple, compiler->cpu, compiler->features,
                                LLVMCodeGenLevelDefault, LLVMRelocPIC, LLVMCodeModelSmall);
    return compiler;
}

static LLVMModuleRef parse_bitcode(struct compiler *compiler, struct slice code)
{
    LLVMMemoryBufferRef buffer =
        LLVMCreateMemoryBufferWithMemoryRange(code.data, code.len, "mapper", false);
    LLVMModuleRef module;
    if (LLVMParseBitcodeInContext2(compiler->context, buffer, &module)) {
        port_fail("%s", compiler->preface);
    }
    return module;
}

static LLVMModuleRef parse_text(struct compiler *compiler, struct slice code)
{
    code = text_without_bom(code);
    LLVMMemoryBufferRef buffer =
        LLVMCreateMemoryBufferWithMemoryRangeCopy(code.data, code.len, "mapper");
    LLVMModuleRef module;
    char *problem;
    if (LLVMParseIRInContext(compiler->context, buffer, &module, &problem)) {
        port_fail("this server's LLVM %d cannot read the IR text: %.*s", LLVM_VERSION_MAJOR,
                  (int)strcspn(problem, "\n"), problem);
    }
    return module;
}

static LLVMModuleRef read_module(struct compiler *compiler, struct slice code,
                                 struct identity *identity)
{
    struct error error;
    if (!identify(code, LLVM_VERSION_MAJOR, identity, &error)) {
        port_fail("%s", error.message);
    }
    compiler->preface = "the bitcode is truncated or damaged, so compile it again and send all of "
                        "it; LLVM says";
    LLVMModuleRef module = (identity->is_text ? parse_text : parse_bitcode)(compiler, code);
    char *problem;
    if (LLVMVerifyModule(module, LLVMReturnStatusAction, &problem)) {
        port_fail("the mapper is not valid LLVM IR, so compile it again; LLVM says: %.*s",
                  (int)strcspn(problem, "\n"), problem);
    }
    port_status->is_verified = true;
    compiler->preface = "LLVM cannot compile the mapper";
    return module;
}

static void retarget(struct compiler *compiler, LLVMModuleRef module)
{
    LLVMSetTarget(module, compiler->triple);
    LLVMSetModuleDataLayout(module, LLVMCreateTargetDataLayout(compiler->machine));
}

static void run_passes(struct compiler *compiler, LLVMModuleRef module, const char *passes)
{
    LLVMPassBuilderOptionsRef options = LLVMCreatePassBuilderOptions();
    LLVMPassBuilderOptionsSetLoopVectorization(options, true);
    LLVMPassBuilderOptionsSetSLPVectorization(options, true);
    llvm_require(LLVMRunPasses(module, passes, compiler->machine, options), "optimise the mapper");
    LLVMDisposePassBuilderOptions(options);
}

static bool is_needed_by_runtime(const char *name)
{
    return check_is_callback(name) || strcmp(name, STARTUP_FUNCTION_NAME) == 0 ||
           operators_is_replaceable(name);
}

static bool is_needed_by_loader(const char *name)
{
    return strcmp(name, RUNTIME_MODULE_NAME) == 0 || strcmp(name, RUNTIME_LOOP_NAME) == 0 ||
           operators_is_replaceable(name);
}

static bool is_needed_by_sites(const char *name)
{
    return is_needed_by_loader(name) || sites_may_need(name);
}

static void link_runtime(struct compiler *compiler, LLVMModuleRef module, bool with_debug_info)
{
    LLVMModuleRef runtime =
        parse_bitcode(compiler, slice_of(runtime_bitcode, (uintptr_t)runtime_bitcode_end -
                                                              (uintptr_t)runtime_bitcode));
    retarget(compiler, runtime);
    /* The mapper's lines survive inlining only into a function that has lines too. */
    if (!with_debug_info) {
        LLVMStripModuleDebugInfo(runtime);
    }
    if (LLVMLinkModules2(module, runtime)) {
        port_fail("%s", compiler->preface);
    }
    /* The callbacks that the mapper does without. */
    for (LLVMValueRef at = LLVMGetFirstFunction(module); at != NULL; at = LLVMGetNextFunction(at)) {
        if (LLVMIsDeclaration(at) && check_is_callback(llvm_name(at))) {
            LLVMReplaceAllUsesWith(at, LLVMConstNull(LLVMTypeOf(at)));
        }
    }
}

void compiler_run(struct compiler *compiler, struct slice code)
{
    struct mapper_traits traits = {0};
    struct identity identity;
    LLVMModuleRef module = read_module(compiler, code, &identity);
    check_target(module, compiler->triple);
    check_names(module);
    retarget(compiler, module);
    layout_preserve(module, &identity);
    startup_add(module);
    check_interface(module, &traits);
    struct buffer columns = {0};
    size_t column_count = columns_read(module, &traits, &columns);
    traits.keeps_keys = keys_are_passed_on(module);

    bool has_allocator = allocator_connect(module);
    adapt_internalize(module, is_needed_by_runtime);
    bool is_rust = llvm_is_rust(module);
    if (is_rust) {
        adapt_rust_backtraces(module);
    }
    run_passes(compiler, module, "globaldce");
    floats_pin_rounding(module);
    adapt_imports(module, is_rust);
    check_imports(module, is_rust);
    headers_check(module);
    if (has_allocator) {
        allocator_check(module);
    }
    traits.deletes = LLVMGetNamedFunction(module, "yak_delete") != NULL;
    columns_check_use(module, &traits, columns.len > 0);
    aligned_make_imports(module);

    /* Rust copies each field, and passes its name in a buffer, so a site would gain it nothing. */
    bool has_sites = !is_rust && llvm_import(module, "yak_field") != NULL;
    link_runtime(compiler, module, traits.has_debug_info);
    adapt_internalize(module, has_sites ? is_needed_by_sites : is_needed_by_loader);
    cpu_assign(module, compiler->cpu, compiler->features);
    adapt_code(module);
    if (has_sites) {
        sites_prepare(module, column_count);
        run_passes(compiler, module, "cgscc(inline,function(sroa,early-cse,simplifycfg))");
        sites_add(module);
        adapt_internalize(module, is_needed_by_loader);
    }
    /* O3 would simplify the unused parts of the runtime before it drops them. */
    run_passes(compiler, module, "globaldce,default<O3>");
    traits.reads_records = traits.emits_records || sites_see_records(module);
    regexes_list(module);

    LLVMMemoryBufferRef object;
    char *problem;
    if (LLVMTargetMachineEmitToMemoryBuffer(compiler->machine, module, LLVMObjectFile, &problem,
                                            &object)) {
        port_fail("%s: %s", compiler->preface, problem);
    }
    uint32_t columns_size = (uint32_t)columns.len;
    struct slice parts[] = {slice_of(&traits, sizeof traits), slice_of(&columns_size, 4),
                            buffer_slice(&columns),
                            slice_of(LLVMGetBufferStart(object), LLVMGetBufferSize(object))};
    check_object(parts[3], &traits);
    port_send(REPORT_COMPILED, parts, COUNT_OF(parts));
}
