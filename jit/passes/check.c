#include "jit/passes/check.h"

#include "api/common/records/merge.h"
#include "jit/library/symbols.h"
#include "jit/llvm/llvm.h"
#include "jit/llvm/object.h"
#include "jit/passes/aligned.h"
#include "jit/sandbox/port.h"

enum {
    MAX_NAMED_IMPORTS = 5
};

enum side {
    MAPPER_DEFINES,
    SERVER_DEFINES
};

/* A signature is the result and then the parameters; see letter_of. */
static const struct function {
    const char *name;
    enum side side;
    const char *signature;
    const char *prototype;
} interface[] = {
    {"yak_map", MAPPER_DEFINES, "iplpl", "int yak_map(const char *, size_t, const char *, size_t)"},
    {"yak_init", MAPPER_DEFINES, "i", "int yak_init(void)"},
    {"yak_combine", MAPPER_DEFINES, "ipl", "int yak_combine(const char *, size_t)"},
    {"yak_reduce", MAPPER_DEFINES, "ipl", "int yak_reduce(const char *, size_t)"},
    {"yak_finish", MAPPER_DEFINES, "i", "int yak_finish(void)"},
    {"yak_emit", SERVER_DEFINES, "vplpl",
     "void yak_emit(const void *, size_t, const void *, size_t)"},
    {"yak_emit_i64", SERVER_DEFINES, "vpll", "void yak_emit_i64(const void *, size_t, int64_t)"},
    {"yak_emit_f64", SERVER_DEFINES, "vpld", "void yak_emit_f64(const void *, size_t, double)"},
    {"yak_delete", SERVER_DEFINES, "vpl", "void yak_delete(const void *, size_t)"},
    {"yak_next_value", SERVER_DEFINES, "bpp", "bool yak_next_value(const char **, size_t *)"},
    {"yak_param", SERVER_DEFINES, "ppp", "const char *yak_param(const char *, size_t *)"},
    {"yak_lookup", SERVER_DEFINES, "biplpp",
     "bool yak_lookup(uint32_t, const void *, size_t, const char **, size_t *)"},
    {"yak_count", SERVER_DEFINES, "vpl", "void yak_count(const char *, int64_t)"},
    {"yak_log", SERVER_DEFINES, "vp", "void yak_log(const char *, ...)"},
    {"yak_fail", SERVER_DEFINES, "vp", "void yak_fail(const char *, ...)"},
};

static const struct function *interface_function(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(interface); i++) {
        if (strcmp(interface[i].name, name) == 0) {
            return &interface[i];
        }
    }
    return NULL;
}

bool check_is_callback(const char *name)
{
    const struct function *function = interface_function(name);
    return function != NULL && function->side == MAPPER_DEFINES;
}

void check_target(LLVMModuleRef module, const char *host_triple)
{
    const char *triple = LLVMGetTarget(module);
    struct slice theirs = slice_of_text(triple);
    struct slice ours = slice_of_text(host_triple);
    bool same_system = strstr(triple, "linux") != NULL && strstr(triple, "x32") == NULL;
    if (theirs.len > 0 &&
        (!slice_equal(slice_cut(&theirs, '-'), slice_cut(&ours, '-')) || !same_system)) {
        port_fail("the bitcode is for %s, and this server's architecture is %s; compile it with "
                  "--target=%s",
                  triple, host_triple, host_triple);
    }
}

void check_names(LLVMModuleRef module)
{
    for (LLVMValueRef at = NULL; (at = llvm_next_global(module, at)) != NULL;) {
        if (strncmp(llvm_name(at), "yakrt_", 6) == 0) {
            port_fail("names that start with yakrt_ are the server's; rename %s", llvm_name(at));
        }
    }
}

static char letter_of(LLVMTypeRef type)
{
    switch (LLVMGetTypeKind(type)) {
    case LLVMVoidTypeKind:
        return 'v';
    case LLVMPointerTypeKind:
        return 'p';
    case LLVMDoubleTypeKind:
        return 'd';
    case LLVMIntegerTypeKind:
        break;
    default:
        return '?';
    }
    switch (LLVMGetIntTypeWidth(type)) {
    case 1:
    case 8:
        return 'b';
    case 32:
        return 'i';
    case 64:
        return 'l';
    default:
        return '?';
    }
}

static bool has_signature(LLVMValueRef function, const char *signature)
{
    LLVMTypeRef type = LLVMGlobalGetValueType(function);
    LLVMTypeRef parameters[8];
    unsigned count = LLVMCountParamTypes(type);
    if (count + 1 != strlen(signature) || letter_of(LLVMGetReturnType(type)) != signature[0]) {
        return false;
    }
    LLVMGetParamTypes(type, parameters);
    for (unsigned i = 0; i < count; i++) {
        if (letter_of(parameters[i]) != signature[i + 1]) {
            return false;
        }
    }
    return true;
}

/* A callback that was compiled under another name would otherwise be left out in silence. */
static void check_not_mangled(LLVMModuleRef module, const struct function *callback)
{
    char *mangled = memory_format("_Z%zu%s", strlen(callback->name), callback->name);
    for (LLVMValueRef at = LLVMGetFirstFunction(module); at != NULL; at = LLVMGetNextFunction(at)) {
        if (strncmp(llvm_name(at), mangled, strlen(mangled)) == 0) {
            port_fail("%s has C++ linkage; include <yakjob/mapper.h> and give it the signature "
                      "`%s`",
                      callback->name, callback->prototype);
        }
    }
    free(mangled);
}

/* So would one that only the assembler sees. */
static void check_not_in_assembly(LLVMModuleRef module, const struct function *callback)
{
    size_t len;
    const char *assembly = LLVMGetModuleInlineAsm(module, &len);
    if (slice_contains(slice_of(assembly, len), slice_of_text(callback->name))) {
        port_fail("%s is in file-scope assembly; define it as `%s`", callback->name,
                  callback->prototype);
    }
}

static void check_function(LLVMModuleRef module, const struct function *expected)
{
    LLVMValueRef function = llvm_find(module, expected->name);
    if (function != NULL && !LLVMIsAFunction(function)) {
        port_fail("%s is a variable; it must be `%s`", expected->name, expected->prototype);
    }
    if (expected->side == MAPPER_DEFINES && (function == NULL || LLVMIsDeclaration(function))) {
        check_not_mangled(module, expected);
        check_not_in_assembly(module, expected);
    }
    if (function == NULL) {
        return;
    }
    if (!has_signature(function, expected->signature)) {
        port_fail("%s has the wrong signature; it must be `%s`", expected->name,
                  expected->prototype);
    }
    if (expected->side == SERVER_DEFINES && !LLVMIsDeclaration(function)) {
        port_fail("the mapper defines %s, which is the server's; rename it", expected->name);
    }
}

static uint8_t declared_operator(LLVMModuleRef module)
{
    LLVMValueRef global = LLVMIsAGlobalVariable(llvm_find(module, "yak_merge"));
    if (global == NULL || LLVMIsDeclaration(global)) {
        return MERGE_OPERATORS;
    }
    struct slice name = llvm_constant_bytes(global);
    if (name.len == 0) {
        port_fail("yak_merge must be an array of characters, as YAK_MERGE(\"INT64ADD\") makes it");
    }
    enum merge_operator op;
    struct error error;
    if (!merge_parse(slice_cut(&name, '\0'), &op, &error)) {
        port_fail("YAK_MERGE: %s", error.message);
    }
    return (uint8_t)op;
}

void check_interface(LLVMModuleRef module, struct mapper_traits *traits)
{
    for (size_t i = 0; i < COUNT_OF(interface); i++) {
        check_function(module, &interface[i]);
    }
    if (llvm_defined_function(module, "yak_map") == NULL) {
        port_fail("the mapper has no yak_map; define `%s`, not static", interface[0].prototype);
    }
    traits->has_reduce = llvm_defined_function(module, "yak_reduce") != NULL;
    traits->has_finish = llvm_defined_function(module, "yak_finish") != NULL;
    traits->has_debug_info = LLVMGetNamedMetadataNumOperands(module, "llvm.dbg.cu") > 0;
    traits->merge = declared_operator(module);
}

/* libstdc++'s demangler. */
char *demangle(const char *name, char *buffer, size_t *size, int *status) __asm__("__cxa_demangle");

static void refuse_missing(const struct slice_list *missing)
{
    if (missing->count == 0) {
        return;
    }
    struct buffer names = {0};
    for (size_t i = 0; i < MIN(missing->count, MAX_NAMED_IMPORTS); i++) {
        const char *name = missing->items[i].data;
        char *readable = strncmp(name, "_Z", 2) == 0 ? demangle(name, NULL, NULL, NULL) : NULL;
        name = readable != NULL ? readable : name;
        buffer_printf(&names, "%s%.80s", i > 0 ? ", " : "", name);
        free(readable);
    }
    port_fail("the mapper uses %.*s%s, which the server does not provide; a mapper may call the "
              "yak_ functions, and whatever in libc and libstdc++ needs no file, socket, thread or "
              "clock. Link other code into the bitcode with llvm-link",
              (int)names.len, names.data, missing->count > MAX_NAMED_IMPORTS ? " and more" : "");
}

void check_imports(LLVMModuleRef module, bool is_rust)
{
    enum symbol_user user = is_rust ? SYMBOL_FOR_RUST : SYMBOL_FOR_MAPPER;
    struct slice_list missing = {0};
    for (LLVMValueRef at = NULL; (at = llvm_next_global(module, at)) != NULL;) {
        const char *name = llvm_name(at);
        const struct function *function = interface_function(name);
        bool provided = !LLVMIsDeclaration(at) || LLVMGetFirstUse(at) == NULL ||
                        (LLVMIsAFunction(at) && LLVMGetIntrinsicID(at) != 0) ||
                        (function != NULL && function->side == SERVER_DEFINES) ||
                        strcmp(name, "yakrt_unavailable") == 0 || symbols_find(name, user) != NULL;
        if (!provided && user == SYMBOL_FOR_RUST && !symbols_in_system(name) &&
            (strncmp(name, "_ZN", 3) == 0 || strncmp(name, "_R", 2) == 0)) {
            port_fail("the bitcode lacks the parts of Rust's standard library that it calls; build "
                      "it with `rustc -O -C lto -C panic=abort --crate-type=staticlib "
                      "--emit=llvm-bc,link mapper.rs`");
        }
        if (!provided) {
            slice_list_add(&missing, slice_of_text(name));
        }
    }
    refuse_missing(&missing);
}

void check_object(struct slice object, struct mapper_traits *traits)
{
    const char *section = object_find_writable_code(object);
    if (section != NULL) {
        port_fail("section %s is both writable and executable, which a mapper's memory may not be",
                  section);
    }
    struct slice_list names = {0};
    struct slice_list missing = {0};
    object_list_imports(object, &names);
    for (size_t i = 0; i < names.count; i++) {
        const char *name = names.items[i].data;
        traits->needs_extras |= symbols_need_extras(name);
        if (!aligned_is_import(name) && symbols_find(name, SYMBOL_FOR_RUNTIME) == NULL) {
            slice_list_add(&missing, names.items[i]);
        }
    }
    slice_list_fini(&names);
    refuse_missing(&missing);
}
