#include "jit/passes/columns.h"

#include <ctype.h>

#include "api/common/base/text.h"
#include "api/common/records/merge.h"
#include "api/common/records/schema.h"
#include "jit/llvm/llvm.h"
#include "jit/sandbox/port.h"

/* No mapper can have this name for something of its own. */
#define DECLARATION_NAME "yak.columns"

static bool is_at(struct slice rest, char byte)
{
    return rest.len > 0 && rest.data[0] == byte;
}

/* Empty at a comma and at the end. */
static struct slice take_word(struct slice *rest)
{
    struct slice word = slice_of(rest->data, 0);
    while (word.len < rest->len && word.data[word.len] != ',' &&
           !isspace((unsigned char)word.data[word.len])) {
        word.len++;
    }
    *rest = text_trim(slice_after(*rest, word.len));
    return word;
}

/* In single or double quotes, it may have any bytes, with its quote written twice. */
static void take_name(struct slice *rest, struct buffer *name)
{
    if (!is_at(*rest, '"') && !is_at(*rest, '\'')) {
        buffer_append(name, take_word(rest));
        return;
    }
    char quote = rest->data[0];
    while (is_at(*rest, quote)) {
        struct slice inside = slice_after(*rest, 1);
        *rest = inside;
        struct slice piece = slice_cut(rest, quote);
        if (piece.len == inside.len) {
            port_fail("YAK_COLUMNS: the quote before \"%s\" is not closed", text_show(piece).text);
        }
        buffer_append(name, slice_of(piece.data, piece.len + is_at(*rest, quote)));
    }
    *rest = text_trim(*rest);
}

static bool is_word(struct slice word, const char *wanted)
{
    return text_equal_nocase(word, slice_of_text(wanted));
}

static enum column_type take_type(struct slice *rest, struct slice name)
{
    struct slice word = take_word(rest);
    for (enum column_type type = 0; type < COLUMN_TYPES; type++) {
        if (is_word(word, column_type_name(type))) {
            return type;
        }
    }
    port_fail("YAK_COLUMNS: column \"%s\" has the type \"%s\"; write `name type [role]` with text, "
              "i64, f64 or time, and put a name with spaces in 'quotes'",
              text_show(name).text, text_show(word).text);
}

/* With the comma after it, if there is one. */
static enum column_role take_role(struct slice *rest, struct slice name)
{
    struct slice words = text_trim(slice_cut(rest, ','));
    struct slice second = words;
    struct slice first = take_word(&second);
    if (words.len == 0) {
        return COLUMN_LAST;
    }
    if (is_word(first, "key") && is_word(second, "desc")) {
        return COLUMN_KEY_DESC;
    }
    for (enum column_role role = 0; role <= COLUMN_KEY; role++) {
        if (is_word(words, column_role_name(role))) {
            return role;
        }
    }
    port_fail("YAK_COLUMNS: column \"%s\" has the role \"%s\"; use key, key desc, sum, min, max, "
              "mean or none, and a comma before the next column",
              text_show(name).text, text_show(words).text);
}

static void parse(struct slice rest, struct schema *schema)
{
    struct buffer name = {0};
    for (rest = text_trim(rest); rest.len > 0; rest = text_trim(rest)) {
        name.len = 0;
        take_name(&rest, &name);
        if (name.len == 0) {
            port_fail("YAK_COLUMNS: column %zu has no name", schema->count + 1);
        }
        enum column_type type = take_type(&rest, buffer_slice(&name));
        schema_add(schema, buffer_slice(&name), type, take_role(&rest, buffer_slice(&name)));
    }
    buffer_fini(&name);
    struct error error;
    if (!schema_check(schema, &error)) {
        port_fail("YAK_COLUMNS: %s", error.message);
    }
}

void columns_read(LLVMModuleRef module, struct mapper_traits *traits, struct buffer *columns)
{
    LLVMValueRef global = LLVMIsAGlobalVariable(llvm_find(module, DECLARATION_NAME));
    if (global == NULL || LLVMIsDeclaration(global)) {
        return;
    }
    struct slice text = llvm_constant_bytes(global);
    struct schema schema = {.layout = SCHEMA_ROWS};
    parse(slice_cut(&text, '\0'), &schema);
    schema_print(&schema, columns);
    schema_fini(&schema);
    if (traits->merge != MERGE_OPERATORS && traits->merge != MERGE_ROW) {
        port_fail("YAK_COLUMNS says how rows merge, so it does not go with YAK_MERGE(\"%s\")",
                  merge_name(traits->merge));
    }
    traits->merge = MERGE_ROW;
}

/* A mapper that does without the header may have a function of its own by such a name. */
static bool imports(LLVMModuleRef module, const char *name)
{
    LLVMValueRef function = LLVMGetNamedFunction(module, name);
    return function != NULL && LLVMIsDeclaration(function);
}

void columns_check_use(LLVMModuleRef module, struct mapper_traits *traits, bool are_declared)
{
    if (imports(module, "yak_row_cells") && !are_declared) {
        port_fail("the mapper calls yak_row, but declares no columns; put a line like "
                  "YAK_COLUMNS(\"name text key, total i64 sum\"); at file scope");
    }
    traits->emits_records = imports(module, "yak_emit_record");
    if (traits->emits_records &&
        (!traits->has_reduce || llvm_defined_function(module, "yak_combine") != NULL)) {
        port_fail("yak_emit_record sends records to a reducer, so the mapper needs a yak_reduce, "
                  "and may have no yak_combine");
    }
}
