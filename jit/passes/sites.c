#include "jit/passes/sites.h"

#include "jit/llvm/llvm.h"
#include "jit/runtime/block.h"
#include "jit/runtime/runtime.h"

#define SITE_PREFIX "yakrt_site_"
/* A call of yak_row_cells with the members of its cells as arguments. */
#define SPREAD_ROW_NAME "yakrt_spread_row"
enum {
    /* Each site adds code, and so time to compile. Further fields are read by yak_field. */
    MAX_SITES = 64,
    CELL_MEMBERS = 3
};

/* Each takes a text first. Its stand-in takes the lane before that. */
static const char *const conversions[] = {"yak_f64", "yak_to_f64", "yak_i64", "yak_to_i64",
                                          "yak_is_blank"};

struct site {
    LLVMValueRef call;
    unsigned flags;
    LLVMValueRef lane;
};

struct rewriter {
    LLVMModuleRef module;
    LLVMContextRef context;
    LLVMBuilderRef builder;
    struct site sites[MAX_SITES];
    size_t site_count;
};

bool sites_may_need(const char *name)
{
    return strncmp(name, SITE_PREFIX, strlen(SITE_PREFIX)) == 0;
}

/* For "yak_f64", yakrt_site_f64. */
static LLVMValueRef stand_in_for(LLVMModuleRef module, const char *name)
{
    char *own = memory_format(SITE_PREFIX "%s", name + strlen("yak_"));
    LLVMValueRef function = LLVMGetNamedFunction(module, own);
    free(own);
    return function;
}

/* Whether the mapper's own code calls the import here, with the types that the runtime does. */
static bool is_call_of(LLVMValueRef instruction, const char *name, LLVMValueRef stand_in,
                       unsigned count, const unsigned *parameters)
{
    if (LLVMIsACallInst(instruction) == NULL ||
        LLVMGetCalledValue(instruction) != llvm_import(LLVMGetGlobalParent(stand_in), name) ||
        LLVMGetNumArgOperands(instruction) != count ||
        LLVMTypeOf(instruction) != LLVMGetReturnType(LLVMGlobalGetValueType(stand_in)) ||
        sites_may_need(llvm_name(LLVMGetBasicBlockParent(LLVMGetInstructionParent(instruction))))) {
        return false;
    }
    for (unsigned i = 0; i < count; i++) {
        if (LLVMTypeOf(LLVMGetOperand(instruction, i)) !=
            LLVMTypeOf(LLVMGetParam(stand_in, parameters[i]))) {
            return false;
        }
    }
    return true;
}

static LLVMValueRef build_call(LLVMBuilderRef builder, LLVMValueRef function,
                               LLVMValueRef *arguments, unsigned count)
{
    return LLVMBuildCall2(builder, LLVMGlobalGetValueType(function), function, arguments, count,
                          "");
}

static LLVMValueRef build_offset(LLVMBuilderRef builder, LLVMValueRef base, size_t bytes)
{
    LLVMContextRef context = LLVMGetTypeContext(LLVMTypeOf(base));
    LLVMValueRef offset = LLVMConstInt(LLVMInt64TypeInContext(context), bytes, false);
    return LLVMBuildGEP2(builder, LLVMInt8TypeInContext(context), base, &offset, 1, "");
}

static size_t offset_of_member(unsigned member)
{
    static const size_t offsets[CELL_MEMBERS] = {offsetof(struct yak_cell, kind),
                                                 offsetof(struct yak_cell, data),
                                                 offsetof(struct yak_cell, word)};
    return member / CELL_MEMBERS * sizeof(struct yak_cell) + offsets[member % CELL_MEMBERS];
}

/* The optimiser then shows where each cell comes from, however the mapper has filled the array. */
static void spread_row(LLVMModuleRef module, LLVMValueRef call, size_t column_count)
{
    LLVMValueRef count = LLVMIsAConstantInt(LLVMGetOperand(call, 1));
    uint64_t cells = count != NULL ? LLVMConstIntGetZExtValue(count) : 0;
    if (cells != column_count || cells > ROW_QUEUE_COLUMNS) {
        return;
    }
    LLVMContextRef context = LLVMGetModuleContext(module);
    LLVMTypeRef types[CELL_MEMBERS] = {LLVMInt32TypeInContext(context),
                                       LLVMPointerTypeInContext(context, 0),
                                       LLVMInt64TypeInContext(context)};
    LLVMBuilderRef builder = LLVMCreateBuilderInContext(context);
    LLVMPositionBuilderBefore(builder, call);
    LLVMValueRef members[CELL_MEMBERS * ROW_QUEUE_COLUMNS];
    for (unsigned i = 0; i < CELL_MEMBERS * cells; i++) {
        LLVMValueRef address = build_offset(builder, LLVMGetOperand(call, 0), offset_of_member(i));
        members[i] = LLVMBuildLoad2(builder, types[i % CELL_MEMBERS], address, "");
    }
    build_call(builder, LLVMGetNamedFunction(module, SPREAD_ROW_NAME), members,
               CELL_MEMBERS * (unsigned)cells);
    LLVMInstructionEraseFromParent(call);
    LLVMDisposeBuilder(builder);
}

static void mark_not_throwing(LLVMModuleRef module, const char *name)
{
    if (llvm_import(module, name) != NULL) {
        llvm_add_attribute(llvm_import(module, name), "nounwind", 0);
    }
}

void sites_prepare(LLVMModuleRef module, size_t column_count)
{
    mark_not_throwing(module, "yak_field");
    for (size_t i = 0; i < COUNT_OF(conversions); i++) {
        mark_not_throwing(module, conversions[i]);
    }
    LLVMTypeRef nothing = LLVMVoidTypeInContext(LLVMGetModuleContext(module));
    LLVMAddFunction(module, SPREAD_ROW_NAME, LLVMFunctionType(nothing, NULL, 0, true));
    mark_not_throwing(module, SPREAD_ROW_NAME);
    LLVMValueRef row = llvm_import(module, "yak_row_cells");
    LLVMValueRef stand_in = stand_in_for(module, "yak_row");
    for (LLVMUseRef use = row != NULL ? LLVMGetFirstUse(row) : NULL, next; use != NULL;
         use = next) {
        next = LLVMGetNextUse(use);
        LLVMValueRef call = LLVMGetUser(use);
        if (is_call_of(call, "yak_row_cells", stand_in, 2, (unsigned[]){0, 2}) &&
            LLVMGetOperand(call, 0) != row) {
            spread_row(module, call, column_count);
        }
    }
}

/* The site whose text has this as its address (member 0) or its length (1); or NULL. */
static struct site *site_of_part(struct rewriter *rewriter, LLVMValueRef part, unsigned member)
{
    bool is_member = LLVMIsAExtractValueInst(part) != NULL && LLVMGetIndices(part)[0] == member;
    for (size_t i = 0; is_member && i < rewriter->site_count; i++) {
        if (rewriter->sites[i].call == LLVMGetOperand(part, 0)) {
            return &rewriter->sites[i];
        }
    }
    return NULL;
}

/* The site whose whole text is this argument and the next; or NULL. */
static struct site *site_of_arguments(struct rewriter *rewriter, LLVMValueRef call, unsigned first)
{
    struct site *site = site_of_part(rewriter, LLVMGetOperand(call, first), 0);
    return site == site_of_part(rewriter, LLVMGetOperand(call, first + 1), 1) ? site : NULL;
}

/* The stand-in, if the instruction converts the whole text of a site and nothing else of one. */
static LLVMValueRef find_conversion(struct rewriter *rewriter, LLVMValueRef call)
{
    for (size_t i = 0; i < COUNT_OF(conversions); i++) {
        LLVMValueRef stand_in = stand_in_for(rewriter->module, conversions[i]);
        unsigned count = LLVMCountParams(stand_in) - 1;
        if (is_call_of(call, conversions[i], stand_in, count, (unsigned[]){1, 2, 3})) {
            bool is_whole =
                site_of_arguments(rewriter, call, 0) != NULL &&
                (count == 2 || site_of_part(rewriter, LLVMGetOperand(call, 2), 0) == NULL);
            return is_whole ? stand_in : NULL;
        }
    }
    return NULL;
}

static struct site *site_of_cell(struct rewriter *rewriter, LLVMValueRef row, unsigned cell)
{
    LLVMValueRef kind = LLVMIsAConstantInt(LLVMGetOperand(row, CELL_MEMBERS * cell));
    return kind != NULL && LLVMConstIntGetZExtValue(kind) == YAK_CELL_TEXT
               ? site_of_arguments(rewriter, row, CELL_MEMBERS * cell + 1)
               : NULL;
}

static bool is_only_whole_cells(struct rewriter *rewriter, LLVMValueRef row, LLVMValueRef part)
{
    for (unsigned i = 0; i < LLVMGetNumArgOperands(row); i++) {
        if (LLVMGetOperand(row, i) == part &&
            site_of_cell(rewriter, row, i / CELL_MEMBERS) == NULL) {
            return false;
        }
    }
    return true;
}

static bool is_test_for_null(LLVMValueRef user)
{
    return LLVMIsAICmpInst(user) != NULL && LLVMIsNull(LLVMGetOperand(user, 1)) &&
           (LLVMGetICmpPredicate(user) == LLVMIntEQ || LLVMGetICmpPredicate(user) == LLVMIntNE);
}

static unsigned flags_of_use(struct rewriter *rewriter, LLVMValueRef part, LLVMValueRef user)
{
    LLVMValueRef conversion = find_conversion(rewriter, user);
    if (conversion != NULL) {
        return strstr(llvm_name(conversion), "f64") != NULL ? SITE_WANTS_REALS : 0;
    }
    bool is_cell = llvm_calls(user, SPREAD_ROW_NAME) && is_only_whole_cells(rewriter, user, part);
    if (is_test_for_null(user)) {
        return SITE_WANTS_NULL;
    }
    return is_cell ? 0 : SITE_WANTS_TEXT;
}

static unsigned flags_of(struct rewriter *rewriter, LLVMValueRef call)
{
    LLVMValueRef name = LLVMIsAGlobalVariable(LLVMGetOperand(call, 0));
    unsigned flags = name != NULL && LLVMIsGlobalConstant(name) ? SITE_HAS_CONSTANT_NAME : 0;
    for (LLVMUseRef whole = LLVMGetFirstUse(call); whole != NULL; whole = LLVMGetNextUse(whole)) {
        LLVMValueRef part = LLVMIsAExtractValueInst(LLVMGetUser(whole));
        flags |= part == NULL ? SITE_WANTS_TEXT : 0;
        for (LLVMUseRef use = part != NULL ? LLVMGetFirstUse(part) : NULL; use != NULL;
             use = LLVMGetNextUse(use)) {
            flags |= flags_of_use(rewriter, part, LLVMGetUser(use));
        }
    }
    return flags;
}

static void replace(LLVMValueRef old, LLVMValueRef new)
{
    LLVMReplaceAllUsesWith(old, new);
    LLVMInstructionEraseFromParent(old);
}

static void open_site(struct rewriter *rewriter, struct site *site)
{
    LLVMTypeRef type = LLVMArrayType2(LLVMPointerTypeInContext(rewriter->context, 0),
                                      sizeof(struct field_site) / sizeof(void *));
    LLVMValueRef state = LLVMAddGlobal(rewriter->module, type, "");
    LLVMSetInitializer(state, LLVMConstNull(type));
    LLVMSetLinkage(state, LLVMInternalLinkage);
    LLVMValueRef arguments[] = {
        state, LLVMGetOperand(site->call, 0),
        LLVMConstInt(LLVMInt32TypeInContext(rewriter->context), site->flags, false)};
    LLVMPositionBuilderBefore(rewriter->builder, site->call);
    arguments[0] = site->lane =
        build_call(rewriter->builder, stand_in_for(rewriter->module, "yak_lane"), arguments, 3);
    LLVMValueRef text =
        build_call(rewriter->builder, stand_in_for(rewriter->module, "yak_text"), arguments, 3);
    replace(site->call, text);
    site->call = text;
}

static void replace_conversion(struct rewriter *rewriter, LLVMValueRef call)
{
    LLVMValueRef stand_in = find_conversion(rewriter, call);
    if (stand_in == NULL) {
        return;
    }
    LLVMValueRef arguments[4] = {site_of_arguments(rewriter, call, 0)->lane};
    for (unsigned i = 0; i < LLVMGetNumArgOperands(call); i++) {
        arguments[i + 1] = LLVMGetOperand(call, i);
    }
    LLVMPositionBuilderBefore(rewriter->builder, call);
    replace(call, build_call(rewriter->builder, stand_in, arguments, LLVMCountParams(stand_in)));
}

static void replace_row(struct rewriter *rewriter, LLVMValueRef row)
{
    LLVMBuilderRef builder = rewriter->builder;
    unsigned count = LLVMGetNumArgOperands(row) / CELL_MEMBERS;
    LLVMTypeRef pointer = LLVMPointerTypeInContext(rewriter->context, 0);
    LLVMValueRef function = LLVMGetBasicBlockParent(LLVMGetInstructionParent(row));
    LLVMPositionBuilderBefore(builder, LLVMGetFirstInstruction(LLVMGetEntryBasicBlock(function)));
    size_t words = count * sizeof(struct yak_cell) / sizeof(void *);
    LLVMValueRef cells = LLVMBuildAlloca(builder, LLVMArrayType2(pointer, words), "");
    LLVMValueRef lanes = LLVMBuildAlloca(builder, LLVMArrayType2(pointer, count), "");
    LLVMPositionBuilderBefore(builder, row);
    for (unsigned i = 0; i < CELL_MEMBERS * count; i++) {
        LLVMBuildStore(builder, LLVMGetOperand(row, i),
                       build_offset(builder, cells, offset_of_member(i)));
    }
    for (unsigned i = 0; i < count; i++) {
        const struct site *site = site_of_cell(rewriter, row, i);
        LLVMBuildStore(builder, site != NULL ? site->lane : LLVMConstNull(pointer),
                       build_offset(builder, lanes, i * sizeof(void *)));
    }
    LLVMValueRef arguments[] = {
        cells, lanes, LLVMConstInt(LLVMInt64TypeInContext(rewriter->context), count, false)};
    build_call(builder, stand_in_for(rewriter->module, "yak_row"), arguments, 3);
    LLVMInstructionEraseFromParent(row);
}

static void rewrite_function(struct rewriter *rewriter, LLVMValueRef function, size_t *sites_left)
{
    LLVMValueRef text = stand_in_for(rewriter->module, "yak_text");
    rewriter->site_count = 0;
    for (LLVMValueRef at = NULL; *sites_left > 0 && (at = llvm_next_instruction(function, at));) {
        if (is_call_of(at, "yak_field", text, 1, (unsigned[]){1})) {
            rewriter->sites[rewriter->site_count++] = (struct site){.call = at};
            --*sites_left;
        }
    }
    for (struct site *site = rewriter->sites; site < rewriter->sites + rewriter->site_count;
         site++) {
        site->flags = flags_of(rewriter, site->call);
        open_site(rewriter, site);
    }
    for (LLVMValueRef at = llvm_next_instruction(function, NULL), next; at != NULL; at = next) {
        next = llvm_next_instruction(function, at);
        if (llvm_calls(at, SPREAD_ROW_NAME)) {
            replace_row(rewriter, at);
        } else if (rewriter->site_count > 0 && LLVMIsACallInst(at) != NULL) {
            replace_conversion(rewriter, at);
        }
    }
}

void sites_add(LLVMModuleRef module)
{
    struct rewriter rewriter = {module, .context = LLVMGetModuleContext(module)};
    rewriter.builder = LLVMCreateBuilderInContext(rewriter.context);
    size_t sites_left = MAX_SITES;
    for (LLVMValueRef at = LLVMGetFirstFunction(module); at != NULL; at = LLVMGetNextFunction(at)) {
        if (!LLVMIsDeclaration(at) && !sites_may_need(llvm_name(at))) {
            rewrite_function(&rewriter, at, &sites_left);
        }
    }
    LLVMDisposeBuilder(rewriter.builder);
}

/* The loop takes them out of its first parameter, which the optimiser then leaves unused. */
bool sites_see_records(LLVMModuleRef module)
{
    return LLVMGetFirstUse(LLVMGetParam(LLVMGetNamedFunction(module, RUNTIME_LOOP_NAME), 0)) !=
           NULL;
}
