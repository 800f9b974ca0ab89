#include "api/common/records/schema.h"

#include <stdio.h>

#include "api/common/base/text.h"

static const char *const layout_names[SCHEMA_LAYOUTS] = {"", "csv", "json", "plain", "rows"};
static const char numbered_name[] = "numbered";
static const char *const type_names[COLUMN_TYPES] = {"text", "i64", "f64", "time"};
static const char *const precise_names[COLUMN_TYPES] = {"text", "wide", "f64", "nanos"};
static const char *const role_names[COLUMN_ROLES] = {"last", "sum", "min", "max",
                                                     "mean", "key", "desc"};

const char *column_type_name(enum column_type type)
{
    return type_names[type];
}

const char *column_role_name(enum column_role role)
{
    return role_names[role];
}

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
    *added =
        (struct column){.name = slice_of(memory_copy(name), name.len), .type = type, .role = role};
    return added;
}

struct column *schema_add_copy(struct schema *schema, const struct column *column)
{
    struct column *copy = schema_add(schema, column->name, column->type, column->role);
    copy->is_precise = column->is_precise;
    return copy;
}

void schema_copy(struct schema *schema, const struct schema *other)
{
    schema->layout = other->layout;
    schema->is_numbered = other->is_numbered;
    for (size_t i = 0; i < other->count; i++) {
        schema_add_copy(schema, &other->columns[i]);
    }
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

static bool check_column(const struct schema *schema, const struct column *column,
                         struct error *error)
{
    struct shown name = text_show(column->name);
    if (column->name.len > SCHEMA_MAX_NAME) {
        return fail(error, "the name of column \"%s\" is over %d bytes", name.text,
                    SCHEMA_MAX_NAME);
    }
    if (schema_find(schema, column->name) != column) {
        return fail(error, "there are two columns named \"%s\"", name.text);
    }
    if (schema->layout != SCHEMA_ROWS && column->role != COLUMN_LAST &&
        column->role != COLUMN_KEY) {
        return fail(error, "column \"%s\" has the role %s, which only declared rows have",
                    name.text, role_names[column->role]);
    }
    if (column->is_precise && schema->layout != SCHEMA_CSV && schema->layout != SCHEMA_JSON) {
        return fail(error, "column \"%s\" is of the type %s, which only csv and json have",
                    name.text, precise_names[column->type]);
    }
    bool adds = column->role == COLUMN_SUM || column->role == COLUMN_MEAN;
    bool has_no_sum =
        column->type == COLUMN_TEXT || (column->type == COLUMN_TIME && column->role == COLUMN_SUM);
    return !(adds && has_no_sum) ||
           fail(error, "column \"%s\" is of the type %s, which has no %s", name.text,
                type_names[column->type], role_names[column->role]);
}

bool schema_check(const struct schema *schema, struct error *error)
{
    if (schema->count > SCHEMA_MAX_COLUMNS) {
        return fail(error, "there are over %d columns", SCHEMA_MAX_COLUMNS);
    }
    size_t keys = 0;
    for (size_t i = 0; i < schema->count; i++) {
        if (!check_column(schema, &schema->columns[i], error)) {
            return false;
        }
        keys += column_is_key(&schema->columns[i]);
    }
    if (schema->layout != SCHEMA_ROWS && keys > 1) {
        return fail(error, "only declared rows have more than one key column");
    }
    if (schema->layout == SCHEMA_PLAIN && schema->count != keys + 1) {
        return fail(error, "plain records have one column besides the key");
    }
    return schema->count > 0 || schema->layout == SCHEMA_NONE || schema->layout == SCHEMA_JSON ||
           fail(error, "there is no column");
}

/* The word's index, or `count`. */
static size_t index_of(struct slice word, const char *const *words, size_t count)
{
    size_t at = 0;
    while (at < count && !slice_is(word, words[at])) {
        at++;
    }
    return at;
}

static bool parse_column(struct schema *schema, struct slice line, struct error *error)
{
    struct slice rest = line;
    struct slice type_name = slice_cut(&rest, ' ');
    size_t type = index_of(type_name, type_names, COLUMN_TYPES);
    bool is_precise = type == COLUMN_TYPES;
    if (is_precise) {
        type = index_of(type_name, precise_names, COLUMN_TYPES);
    }
    size_t role = index_of(slice_cut(&rest, ' '), role_names, COLUMN_ROLES);
    struct buffer name = {0};
    bool ok = (type < COLUMN_TYPES && role < COLUMN_ROLES && text_unescape(&name, rest)) ||
              fail(error, "\"%s\" is not a column's type, role and name", text_show(line).text);
    if (ok) {
        struct column column = {buffer_slice(&name), (enum column_type)type, (enum column_role)role,
                                is_precise};
        schema_add_copy(schema, &column);
    }
    buffer_fini(&name);
    return ok;
}

bool schema_parse(struct schema *schema, struct slice text, struct error *error)
{
    struct slice word = slice_cut(&text, '\n');
    schema->is_numbered = slice_is(word, numbered_name);
    size_t layout =
        schema->is_numbered ? SCHEMA_NONE : index_of(word, layout_names, SCHEMA_LAYOUTS);
    if (layout == SCHEMA_LAYOUTS || (layout == SCHEMA_NONE && text.len > 0)) {
        return fail(error, "the columns start with \"%s\"; it must be csv, json, plain or rows",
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
    buffer_append_text(out, schema->is_numbered ? numbered_name : layout_names[schema->layout]);
    for (size_t i = 0; i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        const char *const *names = column->is_precise ? precise_names : type_names;
        buffer_printf(out, "\n%s %s ", names[column->type], role_names[column->role]);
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

static bool fits_doubles(const struct column *column)
{
    return column->type == COLUMN_F64 || (column->type == COLUMN_I64 && !column->is_precise);
}

/* To the narrowest type that holds the cells of both, where cells are stored as text. */
static void widen(struct column *own, const struct column *other)
{
    if (own->type == other->type) {
        own->is_precise |= other->is_precise;
        return;
    }
    own->type = fits_doubles(own) && fits_doubles(other) ? COLUMN_F64 : COLUMN_TEXT;
    own->is_precise = false;
}

static bool columns_fit(enum schema_layout layout, const struct column *a, const struct column *b)
{
    bool same_kind = a->type == b->type && a->role == b->role;
    if (layout == SCHEMA_PLAIN) {
        return same_kind;
    }
    return slice_equal(a->name, b->name) && (layout == SCHEMA_CSV || same_kind);
}

static bool can_join(const struct schema *schema, const struct schema *added)
{
    if (schema->layout != added->layout) {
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
    if (schema->layout == SCHEMA_PLAIN || schema->layout == SCHEMA_ROWS) {
        return true;
    }
    bool is_open = schema->count == 0 || added->count == 0;
    for (struct column *own = schema->columns; own < schema->columns + schema->count; own++) {
        const struct column *other = schema_find(added, own->name);
        if (other != NULL) {
            widen(own, other);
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
