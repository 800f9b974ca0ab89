#include "api/common/records/key_type.h"

#include "api/common/base/text.h"
#include "api/common/records/row_key.h"

/* Row numbers end below this, so their first byte is 0. */
#define ROW_NUMBER_END ((int64_t)1 << 56)

bool key_type_is_possible(const struct schema *schema)
{
    const struct column *key = schema_first_key(schema);
    bool has_string_keys = key != NULL && column_type_is_string(key->type);
    return !schema_is_blank(schema) && !schema_holds_tuples(schema) &&
           (schema->layout == SCHEMA_ROWS || !has_string_keys);
}

/*
 * Keys that were decoded from hex, or taken from within a JSON object, have no key column either.
 * The first key tells them from row numbers, even if a put has since added some other key.
 */
static bool has_row_numbers(const struct schema *schema, struct slice first_key)
{
    return first_key.len > 0 ? key_looks_like_row_number(first_key)
                             : schema->is_numbered || schema->count > 0;
}

/* The key of CSV or JSON is its cell's text, unless the load had --keys u64, i64 or f64. */
static struct key_coding coding_of_cells(enum column_type type, unsigned forms)
{
    if (forms & KEY_AS_TEXT) {
        return (struct key_coding){KEY_TEXT, type};
    }
    if (forms & KEY_AS_U64) {
        return (struct key_coding){KEY_BIG_ENDIAN, COLUMN_I64};
    }
    return (struct key_coding){KEY_LITTLE_ENDIAN, forms & KEY_AS_I64 ? COLUMN_I64 : COLUMN_F64};
}

void key_type_init(struct key_type *type, const struct schema *schema, struct key_evidence seen)
{
    *type = (struct key_type){0};
    schema_copy_keys(&type->columns, schema);
    struct key_coding *coding = &type->coding;
    coding->type = type->columns.count > 0 ? type->columns.columns[0].type : COLUMN_I64;
    if (!key_type_is_possible(schema)) {
        coding->form = KEY_BYTES;
    } else if (schema_declares_keys(schema)) {
        coding->form = KEY_DECLARED;
    } else if (type->columns.count == 0) {
        coding->form = has_row_numbers(schema, seen.first_key) ? KEY_ROW_NUMBER : KEY_BYTES;
    } else if (schema->layout == SCHEMA_PLAIN) {
        coding->form = KEY_BIG_ENDIAN;
    } else {
        *coding = coding_of_cells(coding->type, seen.forms);
    }
    bool has_negatives = seen.last_key.len > 0 && (uint8_t)seen.last_key.data[0] >= 0x80;
    if (coding->form == KEY_BIG_ENDIAN && coding->type == COLUMN_I64 && !has_negatives) {
        coding->form = KEY_NATURAL;
    }
}

void key_type_fini(struct key_type *type)
{
    schema_fini(&type->columns);
}

void key_type_print(const struct key_type *type, struct buffer *out)
{
    if (type->coding.form == KEY_BYTES) {
        return;
    }
    if (type->columns.count == 0) {
        buffer_append_text(out, type->coding.form == KEY_DECLARED ? "none" : "row");
    }
    for (size_t i = 0; i < type->columns.count; i++) {
        buffer_printf(out, "%s%s", i > 0 ? "," : "",
                      column_type_name(type->columns.columns[i].type));
    }
}

static bool could_be_typed(struct slice bytes)
{
    for (size_t i = 0; i < bytes.len; i++) {
        if ((uint8_t)bytes.data[i] < ' ') {
            return false;
        }
    }
    return text_is_utf8(bytes);
}

static bool is_value(const struct key_type *type, struct slice text)
{
    struct cell value;
    return key_value_read(&value, type->coding.type, text);
}

static bool starts_as_declared(struct slice key)
{
    return key.len > 0 && (key.data[0] == ROW_KEY_PRESENT || key.data[0] == ROW_KEY_NULL);
}

/* Values that start with a text or a null may start as a stored key does. */
static bool is_whole_declared(const struct schema *columns, struct slice key)
{
    struct buffer scratch = {0};
    buffer_extend(&scratch, key.len);
    scratch.len = 0;
    bool ok = true;
    for (size_t i = 0; ok && i < columns->count; i++) {
        struct cell cell = {.type = columns->columns[i].type};
        ok = row_key_decode_cell(&columns->columns[i], &key, &scratch, &cell);
    }
    buffer_fini(&scratch);
    return ok && key.len == 0;
}

bool key_type_is_stored(const struct key_type *type, struct slice key)
{
    switch (type->coding.form) {
    case KEY_BYTES:
        return true;
    case KEY_DECLARED:
        return starts_as_declared(key) &&
               ((type->coding.type != COLUMN_TEXT && key.data[0] == ROW_KEY_PRESENT) ||
                is_whole_declared(&type->columns, key));
    case KEY_TEXT:
        return false;
    case KEY_ROW_NUMBER:
        return key.len == sizeof(uint64_t) && key.data[0] == '\0';
    case KEY_NATURAL:
        return key.len == sizeof(uint64_t) && (uint8_t)key.data[0] < 0x80 && !is_value(type, key);
    default:
        return key.len == sizeof(uint64_t) && !is_value(type, key);
    }
}

/* Any 8 letters are some number's bytes, but as a bound they are too likely a mistake. */
bool key_type_is_stored_bound(const struct key_type *type, struct slice bound)
{
    switch (type->coding.form) {
    case KEY_BYTES:
        return true;
    case KEY_DECLARED:
        return starts_as_declared(bound);
    case KEY_ROW_NUMBER:
        return bound.len > 0 && bound.data[0] == '\0';
    case KEY_NATURAL:
        return (bound.len >= sizeof(uint64_t) || (bound.len > 0 && bound.data[0] == '\0')) &&
               !could_be_typed(bound) && !is_value(type, bound);
    default:
        return key_type_is_stored(type, bound) && !could_be_typed(bound);
    }
}

static bool refuse_value(const struct column *column, struct slice text, struct error *error)
{
    return fail_as(error, ERROR_BAD_KEY, "has the key column \"%s\", and \"%s\" is not %s",
                   text_show(column->name).text, text_show(text).text,
                   cell_show_wanted(column).text);
}

static bool refuse_row_number(struct slice text, struct error *error)
{
    return fail_as(error, ERROR_BAD_KEY, "is keyed by row numbers, and \"%s\" is not one",
                   text_show(text).text);
}

bool key_type_read(const struct key_type *type, struct slice text, struct cell *value,
                   struct error *error)
{
    if (type->coding.form == KEY_ROW_NUMBER) {
        return (key_value_read(value, COLUMN_I64, text) && value->i64 >= 0) ||
               refuse_row_number(text, error);
    }
    struct column column = {.name = type->columns.columns[0].name, .type = type->coding.type};
    return key_value_read(value, column.type, text) || refuse_value(&column, text, error);
}

bool key_type_encode_columns(const struct key_type *type, struct slice text, struct buffer *key,
                             size_t *count, struct error *error)
{
    *count = 0;
    if (type->columns.count == 0) {
        return fail_as(error, ERROR_BAD_KEY,
                       "has one row and no key column, so \"%s\" is no key of it",
                       text_show(text).text);
    }
    struct arena room = {0};
    bool ok = true;
    for (bool has_more = true; ok && has_more;) {
        struct column *column = &type->columns.columns[(*count)++];
        size_t len = text.len;
        struct slice word = *count < type->columns.count ? slice_cut(&text, '\0') : text;
        has_more = word.len < len;
        struct cell value = cell_null(column);
        ok = (word.len == 1 && word.data[0] == ROW_KEY_NULL) ||
             (cell_read(&value, column, word, &room) && (!value.is_null || word.len == 0)) ||
             refuse_value(column, word, error);
        struct schema alone = {.layout = SCHEMA_ROWS, .columns = column, .count = 1};
        row_encode_key(&alone, &value, key);
    }
    arena_fini(&room);
    return ok;
}

static bool encode_declared(const struct key_type *type, struct slice text, struct buffer *key,
                            struct error *error)
{
    size_t count;
    return key_type_encode_columns(type, text, key, &count, error) &&
           (count == type->columns.count ||
            fail_as(error, ERROR_BAD_KEY,
                    "has the key columns %s, and \"%s\" is not a value for each",
                    schema_show_names(&type->columns).text, text_show(text).text));
}

bool key_type_encode(const struct key_type *type, struct slice text, struct buffer *key,
                     struct error *error)
{
    enum key_form form = type->coding.form;
    if (form == KEY_DECLARED) {
        return encode_declared(type, text, key, error);
    }
    struct cell value;
    if (!key_type_read(type, text, &value, error)) {
        return false;
    }
    if (form == KEY_ROW_NUMBER && value.i64 >= ROW_NUMBER_END) {
        return refuse_row_number(text, error);
    }
    if (form == KEY_NATURAL && value.i64 < 0) {
        return fail_as(error, ERROR_BAD_KEY, "stores its keys as u64, and \"%s\" is negative",
                       text_show(text).text);
    }
    if (form != KEY_TEXT && value.nanos > 0) {
        return fail_as(error, ERROR_BAD_KEY,
                       "has whole seconds as its keys, and \"%s\" has a fraction",
                       text_show(text).text);
    }
    key_value_encode(&value, form, key);
    return true;
}
