/* Which columns each layout can have. */
#include "api/common/base/text.h"
#include "api/common/records/scalephant_row.h"
#include "api/common/records/schema.h"
#include "api/common/records/tarantool_row.h"

static bool suits_role(const struct column *column, bool is_declared)
{
    enum column_type type = column->type;
    bool adds_up = column_type_is_number(type) || type == COLUMN_DURATION;
    switch (column->role) {
    case COLUMN_LAST:
        return true;
    case COLUMN_SUM:
        return adds_up;
    case COLUMN_MEAN:
        return adds_up || column_type_has_seconds(type);
    default:
        return type != COLUMN_JSON && (is_declared || type != COLUMN_DECIMAL);
    }
}

static bool check_column(const struct schema *schema, const struct column *column,
                         struct error *error)
{
    struct shown name = text_show(column->name);
    if (column->name.len > SCHEMA_MAX_NAME) {
        return fail_as(error, ERROR_BAD_REQUEST, "the name of column \"%s\" is over %d bytes",
                       name.text, SCHEMA_MAX_NAME);
    }
    if (schema_find(schema, column->name) != column) {
        return fail_as(error, ERROR_BAD_REQUEST, "there are two columns named \"%s\"", name.text);
    }
    const char *role = column_role_name(column->role);
    bool is_declared = schema_declares_keys(schema);
    if (!is_declared && column->role != COLUMN_LAST &&
        (column->role != COLUMN_KEY || schema->is_numbered)) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "column \"%s\" has the role %s, which only declared rows have", name.text,
                       role);
    }
    if (column->trait == COLUMN_WIDE && !schema_stores_text(schema)) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "column \"%s\" is of the type wide, which only csv and json have",
                       name.text);
    }
    if (schema->layout == SCHEMA_PLAIN && column->type > COLUMN_BYTES) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "column \"%s\" is of the type %s, which plain records do not have",
                       name.text, column_type_name(column->type));
    }
    bool is_tarantool = schema->layout == SCHEMA_TARANTOOL;
    if (column_is_packed(column) && !is_tarantool) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "column \"%s\" has the type %s, which only Tarantool's tuples have; use %s",
                       name.text, column_show_type(column).text,
                       column->trait == COLUMN_F32 ? "f64" : "i64");
    }
    bool suits_tuple = !is_tarantool || !column_is_key(column) || tarantool_row_can_be_key(column);
    return (suits_tuple && suits_role(column, is_declared || is_tarantool)) ||
           fail_as(error, ERROR_BAD_REQUEST, "column \"%s\" is of the type %s, which %s %s",
                   name.text,
                   column_is_packed(column) ? column_show_type(column).text
                                            : column_type_name(column->type),
                   column_is_key(column) ? "cannot be a" : "has no",
                   column_is_key(column) ? "key here" : role);
}

bool schema_check(const struct schema *schema, struct error *error)
{
    if (schema->count > SCHEMA_MAX_COLUMNS) {
        return fail_as(error, ERROR_BAD_REQUEST, "there are over %d columns", SCHEMA_MAX_COLUMNS);
    }
    for (size_t i = 0; i < schema->count; i++) {
        if (!check_column(schema, &schema->columns[i], error)) {
            return false;
        }
    }
    size_t keys = schema_count_keys(schema);
    if (schema->layout == SCHEMA_SCALEPHANT && !scalephant_row_check_columns(schema, error)) {
        return false;
    }
    if (schema->layout != SCHEMA_ROWS && schema->layout != SCHEMA_TARANTOOL && keys > 1) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "only declared rows have more than one key column");
    }
    if (schema->layout == SCHEMA_PLAIN && schema->count != keys + 1) {
        return fail_as(error, ERROR_BAD_REQUEST, "plain records have one column besides the key");
    }
    return schema->count > 0 || schema->layout == SCHEMA_NONE || schema->layout == SCHEMA_JSON ||
           fail_as(error, ERROR_BAD_REQUEST, "there is no column");
}
