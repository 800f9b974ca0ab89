#include "api/common/records/schema.h"

#include <stdio.h>

#include "api/common/base/text.h"
#include "api/common/records/scalephant_row.h"
#include "api/common/records/tarantool_row.h"

static const char *const layout_names[SCHEMA_LAYOUTS] = {"",     "csv",       "json",      "plain",
                                                         "rows", "tarantool", "scalephant"};
static const char *const numbered_names[SCHEMA_LAYOUTS] = {[SCHEMA_NONE] = "numbered",
                                                           [SCHEMA_ROWS] = "numbered rows"};

void schema_fini(struct schema *schema)
{
    for (size_t i = 0; i < schema->count; i++) {
        free((void *)schema->columns[i].name.data);
    }
    free(schema->columns);
    *schema = (struct schema){0};
}

struct column *schema_add(struct schema *schema, struct slice name, enum column_type type,
                          enum column_role role)
{
    schema->columns = memory_reserve(schema->columns, &schema->capacity, schema->count + 1,
                                     sizeof *schema->columns);
    struct column *added = &schema->columns[schema->count++];
    *added = column_of(type, role);
    added->name = slice_of(memory_copy(name), name.len);
    return added;
}

struct column *schema_add_copy(struct schema *schema, const struct column *column)
{
    struct column original = *column;
    struct column *copy = schema_add(schema, original.name, original.type, original.role);
    column_take_type(copy, &original);
    return copy;
}

struct column *schema_add_member(struct schema *schema, struct slice name)
{
    bool fits = schema->count < SCHEMA_MAX_COLUMNS && name.len <= SCHEMA_MAX_NAME;
    struct column member = {.name = name, .type = COLUMN_TEXT, .trait = COLUMN_EMPTY};
    return fits ? schema_add_copy(schema, &member) : NULL;
}

void schema_copy(struct schema *schema, const struct schema *other)
{
    schema->layout = other->layout;
    schema->is_numbered = other->is_numbered;
    schema->is_created = other->is_created;
    for (size_t i = 0; i < other->count; i++) {
        schema_add_copy(schema, &other->columns[i]);
    }
}

void schema_copy_as_written(struct schema *schema, const struct schema *other)
{
    schema_copy(schema, other);
    struct column written = {.type = other->layout == SCHEMA_JSON ? COLUMN_JSON : COLUMN_TEXT};
    for (size_t i = 0; schema_stores_text(other) && i < other->count; i++) {
        column_take_type(&schema->columns[i], &written);
    }
}

void schema_copy_keys(struct schema *schema, const struct schema *other)
{
    schema->layout = other->layout;
    schema->is_numbered = other->is_numbered;
    for (size_t i = 0; i < other->count; i++) {
        if (column_is_key(&other->columns[i])) {
            schema_add_copy(schema, &other->columns[i]);
        }
    }
}

size_t schema_count_keys(const struct schema *schema)
{
    size_t count = 0;
    for (size_t i = 0; i < schema->count; i++) {
        count += column_is_key(&schema->columns[i]);
    }
    return count;
}

const struct column *schema_first_key(const struct schema *schema)
{
    for (size_t i = 0; i < schema->count; i++) {
        if (column_is_key(&schema->columns[i])) {
            return &schema->columns[i];
        }
    }
    return NULL;
}

bool schema_numbers_rows(const struct schema *schema)
{
    return !schema_declares_keys(schema) && schema_first_key(schema) == NULL;
}

bool schema_aggregates(const struct schema *schema)
{
    bool aggregates = false;
    for (size_t i = 0; i < schema->count; i++) {
        aggregates |= schema->columns[i].role != COLUMN_LAST && !column_is_key(&schema->columns[i]);
    }
    return aggregates;
}

const struct column *schema_find(const struct schema *schema, struct slice name)
{
    for (size_t i = 0; i < schema->count; i++) {
        if (slice_equal(schema->columns[i].name, name)) {
            return &schema->columns[i];
        }
    }
    return NULL;
}

const struct column *schema_find_any_case(const struct schema *schema, struct slice name)
{
    const struct column *found = schema_find(schema, name);
    for (size_t i = 0; found == NULL && i < schema->count; i++) {
        found = text_equal_nocase(schema->columns[i].name, name) ? &schema->columns[i] : NULL;
    }
    return found;
}

void schema_pair_names(const struct schema *to, const struct schema *from, size_t *sources,
                       struct schema *surplus)
{
    bool *is_taken = memory_new(from->count, sizeof *is_taken);
    for (int is_exact = 1; is_exact >= 0; is_exact--) {
        for (size_t i = 0; i < to->count; i++) {
            sources[i] = is_exact ? SIZE_MAX : sources[i];
            for (size_t at = 0; sources[i] == SIZE_MAX && at < from->count; at++) {
                if (!is_taken[at] && (is_exact ? slice_equal : text_equal_nocase)(
                                         to->columns[i].name, from->columns[at].name)) {
                    is_taken[at] = true;
                    sources[i] = at;
                }
            }
        }
    }
    for (size_t at = 0; at < from->count; at++) {
        if (!is_taken[at]) {
            schema_add_copy(surplus, &from->columns[at]);
        }
    }
    free(is_taken);
}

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

struct column_names schema_show_names(const struct schema *schema)
{
    struct column_names shown;
    struct buffer names = {0};
    for (size_t i = 0; i < schema->count; i++) {
        size_t before = names.len;
        buffer_append_text(&names, i > 0 ? ", " : "");
        text_escape(&names, schema->columns[i].name, TEXT_LINE);
        if (names.len + sizeof ", ..." > sizeof shown.text) {
            names.len = before;
            buffer_append_text(&names, i > 0 ? ", ..." : "...");
            break;
        }
    }
    snprintf(shown.text, sizeof shown.text, "%s", buffer_text(&names));
    buffer_fini(&names);
    return shown;
}

static bool columns_fit(enum schema_layout layout, const struct column *a, const struct column *b)
{
    bool same_kind = a->role == b->role &&
                     (column_is_like(a, b) || a->trait == COLUMN_EMPTY || b->trait == COLUMN_EMPTY);
    if (layout == SCHEMA_PLAIN) {
        return same_kind;
    }
    /* These say what the bytes of a tuple mean. */
    if ((layout == SCHEMA_TARANTOOL && a->trait != b->trait) ||
        (layout == SCHEMA_SCALEPHANT && a->scale != b->scale)) {
        return false;
    }
    return slice_equal(a->name, b->name) && (layout == SCHEMA_CSV || same_kind);
}

static bool can_join(const struct schema *schema, const struct schema *added)
{
    if (schema->layout != added->layout || schema->is_numbered != added->is_numbered) {
        return false;
    }
    bool fits = schema->count == added->count;
    for (size_t i = 0; fits && i < added->count; i++) {
        fits = columns_fit(schema->layout, &schema->columns[i], &added->columns[i]);
    }
    return fits || schema->layout == SCHEMA_JSON;
}

bool schema_join(struct schema *schema, const struct schema *added)
{
    if (!can_join(schema, added)) {
        return false;
    }
    if (!schema_stores_text(schema)) {
        for (size_t i = 0; i < schema->count; i++) {
            column_widen(&schema->columns[i], &added->columns[i], false);
        }
        return true;
    }
    bool is_open = schema->count == 0 || added->count == 0;
    for (struct column *own = schema->columns; own < schema->columns + schema->count; own++) {
        const struct column *other = schema_find(added, own->name);
        if (other != NULL) {
            column_join(own, other);
        }
        own->role = other != NULL && other->role == own->role ? own->role : COLUMN_LAST;
    }
    for (size_t i = 0; i < added->count; i++) {
        if (schema_find(schema, added->columns[i].name) == NULL) {
            schema_add_copy(schema, &added->columns[i])->role = COLUMN_LAST;
        }
    }
    if (is_open || schema->count > SCHEMA_MAX_COLUMNS) {
        schema_fini(schema);
        schema->layout = SCHEMA_JSON;
    }
    return true;
}
