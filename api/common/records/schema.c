#include "api/common/records/schema.h"

#include <stdio.h>

#include "api/common/base/text.h"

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
