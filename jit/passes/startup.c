#include "jit/passes/startup.h"

#include "api/common/base/memory.h"
#include "jit/llvm/llvm.h"

#define INIT_SECTION ".init_array"
enum {
    DEFAULT_PRIORITY = 65535
};

struct constructor {
    LLVMValueRef function;
    uint64_t priority;
    size_t position;
};

struct constructors {
    struct constructor *items;
    size_t count;
    size_t capacity;
};

/* With zeros for any parameters: a mapper has no argc and argv. */
static LLVMValueRef build_call(LLVMBuilderRef builder, LLVMValueRef function)
{
    LLVMTypeRef type = LLVMGlobalGetValueType(function);
    unsigned count = LLVMCountParamTypes(type);
    LLVMTypeRef *types = (LLVMTypeRef *)memory_new(count, sizeof *types);
    LLVMValueRef *zeros = (LLVMValueRef *)memory_new(count, sizeof *zeros);
    LLVMGetParamTypes(type, types);
    for (unsigned i = 0; i < count; i++) {
        zeros[i] = LLVMConstNull(types[i]);
    }
    LLVMValueRef call = LLVMBuildCall2(builder, type, function, zeros, count, "");
    free((void *)zeros);
    free((void *)types);
    return call;
}

/* A function that jumps to the address in `slot`, and so passes on arguments of any kind. */
static LLVMValueRef add_jump(LLVMModuleRef module, LLVMTypeRef type, LLVMValueRef slot)
{
    static const char code[] = "jmpq *$0";
    static const char operands[] = "*m";
    LLVMContextRef context = LLVMGetModuleContext(module);
    LLVMTypeRef pointer = LLVMTypeOf(slot);
    LLVMTypeRef jump_type = LLVMFunctionType(LLVMVoidTypeInContext(context), &pointer, 1, false);
    LLVMValueRef jump =
        LLVMGetInlineAsm(jump_type, code, sizeof code - 1, operands, sizeof operands - 1, true,
                         false, LLVMInlineAsmDialectATT, false);
    LLVMValueRef function = LLVMAddFunction(module, "", type);
    llvm_add_attribute(function, "naked", 0);
    llvm_add_attribute(function, "noinline", 0);
    LLVMBuilderRef builder = llvm_start_body(function);
    LLVMAddCallSiteAttribute(
        LLVMBuildCall2(builder, jump_type, jump, &slot, 1, ""), 1,
        LLVMCreateTypeAttribute(context, llvm_attribute_kind("elementtype"), pointer));
    LLVMBuildUnreachable(builder);
    LLVMDisposeBuilder(builder);
    return function;
}

/* Clang 14 defines a function that has target_clones only as NAME.ifunc. */
static void give_plain_name(LLVMModuleRef module, LLVMValueRef function)
{
    const char *name = llvm_name(function);
    const char *suffix = strrchr(name, '.');
    if (suffix == NULL || strcmp(suffix, ".ifunc") != 0) {
        return;
    }
    char *plain = memory_copy(slice_of(name, (size_t)(suffix - name)));
    LLVMValueRef holder = llvm_find(module, plain);
    if (holder == NULL) {
        LLVMSetValueName2(function, plain, strlen(plain));
    } else if (LLVMIsAFunction(holder) && LLVMIsDeclaration(holder)) {
        llvm_replace_global(holder, function);
    }
    free(plain);
}

/* An ifunc is a function that a resolver picks at start-up, as target_clones does by the CPU. */
static void resolve_ifuncs(LLVMModuleRef module, LLVMBuilderRef builder)
{
    LLVMTypeRef pointer = LLVMPointerTypeInContext(LLVMGetModuleContext(module), 0);
    for (LLVMValueRef ifunc; (ifunc = LLVMGetFirstGlobalIFunc(module)) != NULL;) {
        LLVMValueRef slot = LLVMAddGlobal(module, pointer, "");
        LLVMSetLinkage(slot, LLVMPrivateLinkage);
        LLVMSetInitializer(slot, LLVMConstNull(pointer));
        LLVMBuildStore(builder, build_call(builder, LLVMGetGlobalIFuncResolver(ifunc)), slot);
        LLVMValueRef jump = add_jump(module, LLVMGlobalGetValueType(ifunc), slot);
        llvm_replace_global(ifunc, jump);
        LLVMEraseGlobalIFunc(ifunc);
        give_plain_name(module, jump);
    }
}

/* `value` is a function, or an array or structure of them. */
static void collect(struct constructors *list, LLVMValueRef value, uint64_t priority)
{
    if (LLVMIsAFunction(value) || LLVMIsAGlobalAlias(value)) {
        list->items =
            memory_reserve(list->items, &list->capacity, list->count + 1, sizeof *list->items);
        list->items[list->count] = (struct constructor){value, priority, list->count};
        list->count++;
    } else if (LLVMIsAConstantArray(value) || LLVMIsAConstantStruct(value)) {
        for (unsigned i = 0; i < (unsigned)LLVMGetNumOperands(value); i++) {
            collect(list, LLVMGetOperand(value, i), priority);
        }
    }
}

/* Compilers list constructors in llvm.global_ctors; Rust and some C put them in the section. */
static void collect_from_variable(struct constructors *list, LLVMValueRef variable)
{
    LLVMValueRef value = LLVMGetInitializer(variable);
    const char *section = LLVMGetSection(variable);
    if (value != NULL && strcmp(llvm_name(variable), "llvm.global_ctors") == 0) {
        for (unsigned i = 0; i < LLVMGetArrayLength2(LLVMTypeOf(value)); i++) {
            LLVMValueRef entry = LLVMGetAggregateElement(value, i);
            collect(list, LLVMGetAggregateElement(entry, 1),
                    LLVMConstIntGetZExtValue(LLVMGetAggregateElement(entry, 0)));
        }
    } else if (value != NULL && section != NULL &&
               strncmp(section, INIT_SECTION, strlen(INIT_SECTION)) == 0) {
        const char *suffix = section + strlen(INIT_SECTION);
        collect(list, value, *suffix == '.' ? strtoul(suffix + 1, NULL, 10) : DEFAULT_PRIORITY);
        LLVMSetSection(variable, "");
    }
}

static int compare_constructors(const void *a, const void *b)
{
    const struct constructor *x = a;
    const struct constructor *y = b;
    if (x->priority != y->priority) {
        return x->priority < y->priority ? -1 : 1;
    }
    return x->position < y->position ? -1 : 1;
}

static void call_constructors(LLVMModuleRef module, LLVMBuilderRef builder)
{
    struct constructors list = {0};
    for (LLVMValueRef at = LLVMGetFirstGlobal(module); at != NULL; at = LLVMGetNextGlobal(at)) {
        collect_from_variable(&list, at);
    }
    if (list.count > 1) {
        qsort(list.items, list.count, sizeof *list.items, compare_constructors);
    }
    for (size_t i = 0; i < list.count; i++) {
        build_call(builder, list.items[i].function);
    }
    free(list.items);
}

void startup_add(LLVMModuleRef module)
{
    static const char *const lists[] = {"llvm.global_ctors", "llvm.global_dtors", "llvm.used",
                                        "llvm.compiler.used"};
    LLVMTypeRef type =
        LLVMFunctionType(LLVMVoidTypeInContext(LLVMGetModuleContext(module)), NULL, 0, false);
    LLVMValueRef function = LLVMAddFunction(module, STARTUP_FUNCTION_NAME, type);
    /* As clang's functions have. LLVM takes milliseconds to set up for each value that it meets. */
    LLVMAddTargetDependentFunctionAttr(function, "min-legal-vector-width", "0");
    LLVMBuilderRef builder = llvm_start_body(function);
    resolve_ifuncs(module, builder);
    call_constructors(module, builder);
    LLVMBuildRetVoid(builder);
    LLVMDisposeBuilder(builder);
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        LLVMValueRef list = LLVMGetNamedGlobal(module, lists[i]);
        if (list != NULL) {
            LLVMDeleteGlobal(list);
        }
    }
}
