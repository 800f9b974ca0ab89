/* Columns as users declare them: `name type [role]`, with commas between them. */
#include "api/common/records/declaration.h"

#include <ctype.h>

#include "api/common/base/text.h"
#include "api/common/records/schema.h"

static bool is_at(struct slice rest, char byte)
{
    return rest.len > 0 && rest.data[0] == byte;
}

/* Empty at a comma and at the end. A type goes on to the end of its brackets. */
static struct slice take_word(struct slice *rest, bool is_type)
{
    struct slice word = slice_of(rest->data, 0);
    for (bool is_inside = false; word.len < rest->len; word.len++) {
        char byte = word.data[word.len];
        if (!is_inside && (byte == ',' || isspace((unsigned char)byte))) {
            break;
        }
        is_inside = is_type && (byte == '(' || (is_inside && byte != ')'));
    }
    *rest = text_trim(slice_after(*rest, word.len));
    return word;
}

bool declaration_take_name(struct slice *rest, struct buffer *name, struct error *error)
{
    name->len = 0;
    if (!is_at(*rest, '"') && !is_at(*rest, '\'')) {
        buffer_append(name, take_word(rest, false));
        return true;
    }
    char quote = rest->data[0];
    while (is_at(*rest, quote)) {
        struct slice inside = slice_after(*rest, 1);
        *rest = inside;
        struct slice piece = slice_cut(rest, quote);
        if (piece.len == inside.len) {
            return fail_as(error, ERROR_BAD_REQUEST, "the quote before \"%s\" is not closed",
                           text_show(piece).text);
        }
        buffer_append(name, slice_of(piece.data, piece.len + is_at(*rest, quote)));
    }
    *rest = text_trim(*rest);
    return true;
}

static bool is_word(struct slice word, const char *wanted)
{
    return text_equal_nocase(word, slice_of_text(wanted));
}

static bool take_type(struct slice *rest, struct column *column, struct error *error)
{
    struct slice word = take_word(rest, true);
    return column_parse_type(column, word, error) ||
           fail_as(
               error, ERROR_BAD_REQUEST,
               "column \"%s\" has the type \"%s\"; %s; write `name type [role]`, and put a name "
               "with spaces in 'quotes'",
               text_show(column->name).text, text_show(word).text, error->message);
}

/* With the comma after it, if there is one. */
static bool take_role(struct slice *rest, struct column *column, struct error *error)
{
    struct slice words = text_trim(slice_cut(rest, ','));
    struct slice second = words;
    struct slice first = take_word(&second, false);
    if (is_word(first, "key") && is_word(second, "desc")) {
        column->role = COLUMN_KEY_DESC;
        return true;
    }
    for (enum column_role role = 0; role <= COLUMN_KEY; role++) {
        if (words.len == 0 || is_word(words, column_role_name(role))) {
            column->role = role;
            return true;
        }
    }
    return fail_as(error, ERROR_BAD_REQUEST,
                   "column \"%s\" has the role \"%s\"; use key, key desc, sum, min, max, mean or "
                   "none, and a comma before the next column",
                   text_show(column->name).text, text_show(words).text);
}

bool schema_parse_declaration(struct schema *schema, struct slice text, struct error *error)
{
    schema->layout = SCHEMA_ROWS;
    struct buffer name = {0};
    bool ok = true;
    for (text = text_trim(text); ok && text.len > 0; text = text_trim(text)) {
        ok = declaration_take_name(&text, &name, error) &&
             (name.len > 0 ||
              fail_as(error, ERROR_BAD_REQUEST, "column %zu has no name", schema->count + 1));
        struct column *column = schema_add(schema, buffer_slice(&name), COLUMN_TEXT, COLUMN_LAST);
        ok = ok && take_type(&text, column, error) && take_role(&text, column, error);
    }
    buffer_fini(&name);
    return ok;
}

static bool take_key(struct slice *rest, const struct schema *schema, struct schema *keys,
                     struct error *error)
{
    struct buffer name = {0};
    bool ok = true;
    /* One name needs no quotes. */
    if (schema_find(schema, *rest) != NULL) {
        buffer_set(&name, *rest);
        rest->len = 0;
    } else {
        ok = declaration_take_name(rest, &name, error);
    }
    struct slice order = text_trim(slice_cut(rest, ','));
    const struct column *column = schema_find(schema, buffer_slice(&name));
    if (ok && (column == NULL || schema_find(keys, column->name) != NULL)) {
        ok = fail_as(error, ERROR_BAD_REQUEST, "the key names \"%s\"%s; the columns are %s",
                     text_show(buffer_slice(&name)).text, column != NULL ? " twice" : "",
                     schema_show_names(schema).text);
    } else if (ok && order.len > 0 && !is_word(order, "desc")) {
        ok = fail_as(error, ERROR_BAD_REQUEST, "\"%s\" follows a key column, where only desc may",
                     text_show(order).text);
    } else if (ok) {
        schema_add_copy(keys, column)->role = order.len > 0 ? COLUMN_KEY_DESC : COLUMN_KEY;
    }
    buffer_fini(&name);
    return ok;
}

bool schema_set_key(struct schema *schema, struct slice names, struct error *error)
{
    struct schema keys = {0};
    bool ok = true;
    for (; ok && names.len > 0; names = text_trim(names)) {
        ok = take_key(&names, schema, &keys, error);
    }
    struct schema keyed = {.layout = schema->layout};
    for (size_t i = 0, next = 0; ok && i < schema->count; i++) {
        if (next < keys.count && schema_find(&keys, schema->columns[i].name) != NULL) {
            schema_add_copy(&keyed, &keys.columns[next++]);
        } else {
            schema_add_copy(&keyed, &schema->columns[i])->role = COLUMN_LAST;
        }
    }
    if (ok) {
        schema_fini(schema);
        *schema = keyed;
    }
    schema_fini(&keys);
    return ok;
}
