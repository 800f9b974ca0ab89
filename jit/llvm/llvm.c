#include "jit/llvm/llvm.h"

#include <llvm-c/ErrorHandling.h>
#include <llvm-c/Target.h>

#include "jit/sandbox/port.h"

static void on_fatal_error(const char *reason)
{
    bool lacks_instruction =
        strncmp(reason, "Cannot select", 13) == 0 || strstr(reason, "Do not know how to") != NULL;
    /* What follows the first line is a dump for LLVM's own developers. */
    port_fail("LLVM cannot compile the mapper: %.*s%s", (int)MIN(strcspn(reason, "\n"), 400),
              reason,
              lacks_instruction ? "; it probably needs an instruction that this server's CPU "
                                  "lacks, so build it without -march or -m flags"
                                : "");
}

void llvm_start(void)
{
    LLVMInstallFatalErrorHandler(on_fatal_error);
    LLVMInitializeNativeTarget();
    LLVMInitializeNativeAsmPrinter();
    LLVMInitializeNativeAsmParser();
}

void llvm_require(LLVMErrorRef error, const char *action)
{
    if (error != NULL) {
        port_fail("cannot %s: %s", action, LLVMGetErrorMessage(error));
    }
}

static void on_diagnostic(LLVMDiagnosticInfoRef diagnostic, void *preface)
{
    if (LLVMGetDiagInfoSeverity(diagnostic) == LLVMDSError) {
        port_fail("%s: %s", *(const char **)preface, LLVMGetDiagInfoDescription(diagnostic));
    }
}

LLVMContextRef llvm_context_new(const char **preface)
{
    LLVMContextRef context = LLVMContextCreate();
    LLVMContextSetDiagnosticHandler(context, on_diagnostic, (void *)preface);
    return context;
}

const char *llvm_name(LLVMValueRef value)
{
    size_t len;
    const char *name = LLVMGetValueName2(value, &len);
    return len > 0 ? name : "";
}

LLVMValueRef llvm_find(LLVMModuleRef module, const char *name)
{
    LLVMValueRef found = LLVMGetNamedGlobalAlias(module, name, strlen(name));
    while (found != NULL && LLVMIsAGlobalAlias(found)) {
        found = LLVMAliasGetAliasee(found);
    }
    found = found != NULL ? found : LLVMGetNamedFunction(module, name);
    return found != NULL ? found : LLVMGetNamedGlobal(module, name);
}

LLVMValueRef llvm_defined_function(LLVMModuleRef module, const char *name)
{
    LLVMValueRef function = LLVMIsAFunction(llvm_find(module, name));
    return function != NULL && !LLVMIsDeclaration(function) ? function : NULL;
}

/* C gives an array of bytes; Rust may wrap it in a structure. */
struct slice llvm_constant_bytes(LLVMValueRef variable)
{
    LLVMValueRef value = LLVMIsAGlobalVariable(variable) ? LLVMGetInitializer(variable) : NULL;
    if (LLVMIsAConstantStruct(value)) {
        value = LLVMGetAggregateElement(value, 0);
    }
    size_t len = 0;
    bool is_bytes = LLVMIsAConstantDataArray(value) && LLVMIsConstantString(value);
    const char *bytes = is_bytes ? LLVMGetAsString(value, &len) : NULL;
    return slice_of(bytes, len);
}

LLVMValueRef llvm_next_global(LLVMModuleRef module, LLVMValueRef global)
{
    if (global != NULL && !LLVMIsAFunction(global)) {
        return LLVMGetNextGlobal(global);
    }
    LLVMValueRef next = global != NULL ? LLVMGetNextFunction(global) : LLVMGetFirstFunction(module);
    return next != NULL ? next : LLVMGetFirstGlobal(module);
}

LLVMValueRef llvm_next_instruction(LLVMValueRef function, LLVMValueRef instruction)
{
    LLVMValueRef next = instruction != NULL ? LLVMGetNextInstruction(instruction) : NULL;
    if (next != NULL) {
        return next;
    }
    LLVMBasicBlockRef block = instruction != NULL
                                  ? LLVMGetNextBasicBlock(LLVMGetInstructionParent(instruction))
                                  : LLVMGetFirstBasicBlock(function);
    return block != NULL ? LLVMGetFirstInstruction(block) : NULL;
}

LLVMBuilderRef llvm_start_body(LLVMValueRef function)
{
    LLVMContextRef context = LLVMGetModuleContext(LLVMGetGlobalParent(function));
    LLVMBuilderRef builder = LLVMCreateBuilderInContext(context);
    LLVMPositionBuilderAtEnd(builder, LLVMAppendBasicBlockInContext(context, function, ""));
    return builder;
}

void llvm_add_attribute(LLVMValueRef function, const char *name, uint64_t value)
{
    LLVMContextRef context = LLVMGetModuleContext(LLVMGetGlobalParent(function));
    LLVMAddAttributeAtIndex(function, LLVM_WHOLE_FUNCTION,
                            LLVMCreateEnumAttribute(context, llvm_attribute_kind(name), value));
}

void llvm_replace_global(LLVMValueRef old, LLVMValueRef new)
{
    char *name = memory_copy(slice_of_text(llvm_name(old)));
    LLVMSetValueName2(old, "", 0);
    LLVMSetValueName2(new, name, strlen(name));
    LLVMReplaceAllUsesWith(old, new);
    free(name);
}

unsigned llvm_attribute_kind(const char *name)
{
    return LLVMGetEnumAttributeKindForName(name, strlen(name));
}

LLVMValueRef llvm_import(LLVMModuleRef module, const char *name)
{
    LLVMValueRef function = LLVMGetNamedFunction(module, name);
    return function != NULL && LLVMIsDeclaration(function) ? function : NULL;
}

bool llvm_calls(LLVMValueRef instruction, const char *prefix)
{
    LLVMValueRef callee =
        LLVMIsACallInst(instruction) ? LLVMIsAFunction(LLVMGetCalledValue(instruction)) : NULL;
    return callee != NULL && strncmp(llvm_name(callee), prefix, strlen(prefix)) == 0;
}

struct slice llvm_features(LLVMValueRef function)
{
    static const char name[] = "target-features";
    LLVMAttributeRef attribute =
        LLVMGetStringAttributeAtIndex(function, LLVM_WHOLE_FUNCTION, name, sizeof name - 1);
    unsigned len = 0;
    const char *text = attribute != NULL ? LLVMGetStringAttributeValue(attribute, &len) : "";
    return slice_of(text, len);
}

bool llvm_has_feature(struct slice features, char sign, struct slice name)
{
    while (features.len > 0) {
        struct slice feature = slice_cut(&features, ',');
        if (feature.len > 0 && feature.data[0] == sign &&
            slice_equal(slice_after(feature, 1), name)) {
            return true;
        }
    }
    return false;
}

void llvm_list_compilers(LLVMModuleRef module, struct slice_list *compilers)
{
    unsigned count = LLVMGetNamedMetadataNumOperands(module, "llvm.ident");
    LLVMValueRef *nodes = (LLVMValueRef *)memory_new(count, sizeof *nodes);
    LLVMGetNamedMetadataOperands(module, "llvm.ident", nodes);
    for (unsigned i = 0; i < count; i++) {
        /* The verifier has seen that each node is one string. */
        unsigned len;
        const char *text = LLVMGetMDString(LLVMGetOperand(nodes[i], 0), &len);
        slice_list_add(compilers, slice_of(text, len));
    }
    free((void *)nodes);
}

/* Rust's names start with _R, or end with a hash: 17h, 16 hex digits and E. */
static bool is_rust_name(const char *name)
{
    size_t len = strlen(name);
    return strncmp(name, "_RN", 3) == 0 ||
           (strncmp(name, "_ZN", 3) == 0 && len > 20 && strncmp(name + len - 20, "17h", 3) == 0 &&
            strspn(name + len - 17, "0123456789abcdef") == 16);
}

/* rustc mostly names a module after a "codegen unit", but llvm-link and Cargo may not. */
bool llvm_is_rust(LLVMModuleRef module)
{
    size_t len;
    const char *source = LLVMGetSourceFileName(module, &len);
    bool is_rust = slice_contains(slice_of(source, len), slice_of_text("-cgu."));
    for (LLVMValueRef at = NULL; !is_rust && (at = llvm_next_global(module, at)) != NULL;) {
        is_rust = is_rust_name(llvm_name(at));
    }
    return is_rust;
}
