#include "jit/passes/columns.h"

#include "api/common/records/merge.h"
#include "api/common/records/schema.h"
#include "jit/llvm/llvm.h"
#include "jit/sandbox/port.h"

/* No mapper can have this name for something of its own. */
#define DECLARATION_NAME "yak.columns"

size_t columns_read(LLVMModuleRef module, struct mapper_traits *traits, struct buffer *columns)
{
    LLVMValueRef global = LLVMIsAGlobalVariable(llvm_find(module, DECLARATION_NAME));
    if (global == NULL || LLVMIsDeclaration(global)) {
        return 0;
    }
    struct slice text = llvm_constant_bytes(global);
    struct schema schema = {0};
    struct error error;
    if (!schema_parse_declaration(&schema, slice_cut(&text, '\0'), &error) ||
        !schema_check(&schema, &error)) {
        port_fail("YAK_COLUMNS: %s", error.message);
    }
    schema_print(&schema, columns);
    size_t count = schema.count;
    schema_fini(&schema);
    if (traits->merge != MERGE_OPERATORS && traits->merge != MERGE_ROW) {
        port_fail("YAK_COLUMNS says how rows merge, so it does not go with YAK_MERGE(\"%s\")",
                  merge_name(traits->merge));
    }
    traits->merge = MERGE_ROW;
    return count;
}

void columns_check_use(LLVMModuleRef module, struct mapper_traits *traits, bool are_declared)
{
    if (llvm_import(module, "yak_row_cells") != NULL && !are_declared) {
        port_fail("the mapper calls yak_row, but declares no columns; put a line like "
                  "YAK_COLUMNS(\"name text key, total i64 sum\"); at file scope");
    }
    traits->emits_records = llvm_import(module, "yak_emit_record") != NULL;
    if (traits->emits_records &&
        (!traits->has_reduce || llvm_defined_function(module, "yak_combine") != NULL)) {
        port_fail("yak_emit_record sends records to a reducer, so the mapper needs a yak_reduce, "
                  "and may have no yak_combine");
    }
}
