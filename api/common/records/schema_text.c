/* The text form of a schema, which tables store and messages carry. */
#include "api/common/base/text.h"
#include "api/common/records/schema.h"

static const char *const layout_names[SCHEMA_LAYOUTS] = {"",     "csv",       "json",      "plain",
                                                         "rows", "tarantool", "scalephant"};
static const char *const numbered_names[SCHEMA_LAYOUTS] = {[SCHEMA_NONE] = "numbered",
                                                           [SCHEMA_ROWS] = "numbered rows"};

/* The word's index, or `count`. */
static size_t index_of(struct slice word, const char *const *words, size_t count)
{
    size_t at = 0;
    while (at < count && (words[at] == NULL || !slice_is(word, words[at]))) {
        at++;
    }
    return at;
}

static bool parse_column(struct schema *schema, struct slice line, struct error *error)
{
    struct slice rest = line;
    struct column column = {0};
    bool has_type = column_parse_printed_type(&column, slice_cut(&rest, ' '), error);
    struct slice role = slice_cut(&rest, ' ');
    while (column.role < COLUMN_ROLES && !slice_is(role, column_role_name(column.role))) {
        column.role++;
    }
    struct buffer name = {0};
    bool ok = (has_type && column.role < COLUMN_ROLES && text_unescape(&name, rest)) ||
              fail_as(error, ERROR_BAD_REQUEST, "\"%s\" is not a column's type, role and name",
                      text_show(line).text);
    if (ok) {
        column.name = buffer_slice(&name);
        schema_add_copy(schema, &column);
    }
    buffer_fini(&name);
    return ok;
}

bool schema_parse(struct schema *schema, struct slice text, struct error *error)
{
    struct slice word = slice_cut(&text, '\n');
    size_t layout = index_of(word, numbered_names, SCHEMA_LAYOUTS);
    schema->is_numbered = layout < SCHEMA_LAYOUTS;
    layout = schema->is_numbered ? layout : index_of(word, layout_names, SCHEMA_LAYOUTS);
    if (layout == SCHEMA_LAYOUTS || (layout == SCHEMA_NONE && text.len > 0)) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "the columns start with \"%s\"; it must be csv, json, plain, rows, "
                       "tarantool or scalephant",
                       text_show(word).text);
    }
    schema->layout = (enum schema_layout)layout;
    while (text.len > 0 && schema->count <= SCHEMA_MAX_COLUMNS) {
        if (!parse_column(schema, slice_cut(&text, '\n'), error)) {
            return false;
        }
    }
    return schema_check(schema, error);
}

void schema_print(const struct schema *schema, struct buffer *out)
{
    const char *numbered = schema->is_numbered ? numbered_names[schema->layout] : NULL;
    buffer_append_text(out, numbered != NULL ? numbered : layout_names[schema->layout]);
    for (size_t i = 0; i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        buffer_printf(out, "\n%s %s ", column_print_type(column).text,
                      column_role_name(column->role));
        text_escape(out, column->name, TEXT_EXACT);
    }
}
