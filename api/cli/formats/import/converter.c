#include "api/cli/formats/import/converter.h"

#include "api/cli/formats/export.h"
#include "api/cli/formats/import/column_name.h"
#include "api/common/base/text.h"
#include "api/common/records/json_text.h"
#include "api/common/records/name_index.h"

struct converted_column {
    bool is_left;
    /* The user has asked for this very column to be converted. */
    bool is_named;
    bool is_key;
    /* The first cell that was rewritten and the first that is text, as messages show them. */
    char *changed;
    char *text;
};

struct converter {
    struct conversion *conversion;
    const char *key_path;
    struct schema names;
    struct name_index index;
    struct converted_column *columns;
    size_t capacity;
    /* For JSON: a string without its escapes, and its converted form. */
    struct buffer string;
    struct buffer cell;
};

/* A path stands for its last member. */
static bool is_name_of(struct slice given, struct slice name)
{
    if (column_name_equal(given, name)) {
        return true;
    }
    return given.len > name.len && given.data[given.len - name.len - 1] == '.' &&
           column_name_equal(slice_after(given, given.len - name.len), name);
}

/* `number` counts from 1, and is 0 for a member. */
static bool is_listed(struct conversion *conversion, const struct slice_list *list,
                      struct slice name, size_t number)
{
    bool has = false;
    for (size_t i = 0; i < list->count; i++) {
        struct slice given = list->items[i];
        uint64_t given_number;
        bool is_it = number == 0 ? is_name_of(given, name)
                                 : column_name_equal(given, name) ||
                                       (text_parse_u64(given, SIZE_MAX, &given_number) &&
                                        given_number == number);
        if (is_it) {
            slice_list_add(&conversion->found, given);
        }
        has |= is_it;
    }
    return has;
}

static void add_column(struct converter *converter, struct slice name, size_t number, bool is_key)
{
    struct conversion *conversion = converter->conversion;
    size_t index = converter->names.count;
    schema_add(&converter->names, name, COLUMN_TEXT, COLUMN_LAST);
    converter->columns = memory_reserve(converter->columns, &converter->capacity, index + 1,
                                        sizeof *converter->columns);
    bool is_named = is_listed(conversion, conversion->only, name, number);
    converter->columns[index] = (struct converted_column){
        .is_left = is_listed(conversion, conversion->as_is, name, number) ||
                   (conversion->only->count > 0 && !is_named),
        .is_named = is_named,
        .is_key = is_key,
    };
}

struct converter *converter_of_json(struct conversion *conversion, const char *key)
{
    struct converter *converter = memory_new(1, sizeof *converter);
    converter->conversion = conversion;
    converter->key_path = key;
    conversion->is_used = true;
    return converter;
}

struct converter *converter_of_table(struct conversion *conversion, const struct csv_row *header,
                                     size_t width, size_t key_column)
{
    struct converter *converter = converter_of_json(conversion, NULL);
    for (size_t i = 0; i < width; i++) {
        char number[24];
        snprintf(number, sizeof number, "%zu", i + 1);
        struct slice name = text_trim(csv_cell(header, i));
        add_column(converter, name.len > 0 ? name : slice_of_text(number), i + 1, i == key_column);
    }
    return converter;
}

void converter_free(struct converter *converter)
{
    if (converter == NULL) {
        return;
    }
    for (size_t i = 0; i < converter->names.count; i++) {
        free(converter->columns[i].changed);
        free(converter->columns[i].text);
    }
    free(converter->columns);
    schema_fini(&converter->names);
    name_index_fini(&converter->index);
    buffer_fini(&converter->string);
    buffer_fini(&converter->cell);
    free(converter);
}

/* A key such as NA, for Namibia, is no null. */
static bool is_null(const struct converter *converter, size_t index, struct slice cell)
{
    const struct converted_column *column = &converter->columns[index];
    return !column->is_left && (!column->is_key || column->is_named) &&
           conversion_is_null(converter->conversion, cell);
}

static bool check_fit(struct converter *converter, size_t index, struct slice cell,
                      enum notation_fit fit, struct error *error)
{
    struct converted_column *column = &converter->columns[index];
    const char *problem = NULL;
    if (fit == NOTATION_STRAY_POINT) {
        problem = "has a point, though decimals have a comma; pass --thousands . or";
    } else if (fit == NOTATION_OTHER_ORDER) {
        problem = converter->conversion->notation.date_order == DATE_DAY_FIRST
                      ? "has no day first; pass --month-first or"
                      : "has no month first; pass --day-first or";
    } else if (fit == NOTATION_NUMBER && column->is_key && !column->is_named) {
        problem = "is a key, which may be no number; pass --convert COLUMN for each column of "
                  "numbers, or";
    }
    if (problem != NULL) {
        return fail(error, "\"%s\" in column \"%s\" %s --as-is COLUMN", text_show(cell).text,
                    text_show(converter->names.columns[index].name).text, problem);
    }
    char **example = fit == NOTATION_TEXT ? &column->text : &column->changed;
    if (fit != NOTATION_PLAIN && !column->is_named && *example == NULL) {
        *example = memory_format("%.80s", text_show(cell).text);
    }
    return column->text == NULL || column->changed == NULL ||
           fail(
               error,
               "column \"%s\" has \"%s\", which would be converted, but also the text \"%s\"; pass "
               "--null TEXT if that stands for no value, --as-is COLUMN to leave the column as "
               "it is, or --convert COLUMN to convert it all the same",
               text_show(converter->names.columns[index].name).text, column->changed, column->text);
}

/* Appends the cell, rewritten or as it is. */
static bool convert(struct converter *converter, size_t index, struct slice cell,
                    struct buffer *out, struct error *error)
{
    const struct notation *notation = &converter->conversion->notation;
    if (converter->columns[index].is_left || !notation_is_set(notation)) {
        buffer_append(out, cell);
        return true;
    }
    enum notation_fit fit = notation_rewrite(notation, cell, out);
    if (fit != NOTATION_NUMBER && fit != NOTATION_DATE) {
        buffer_append(out, cell);
    }
    return check_fit(converter, index, cell, fit, error);
}

bool converter_read_row(struct converter *converter, const struct csv_row *row, struct csv_row *out,
                        struct error *error)
{
    out->count = 0;
    out->bytes.len = 0;
    out->line = row->line;
    buffer_text(&out->bytes);
    for (size_t i = 0; i < converter->names.count; i++) {
        struct slice cell = csv_cell(row, i);
        if (!is_null(converter, i, cell) && !convert(converter, i, cell, &out->bytes, error)) {
            return false;
        }
        csv_end_cell(out);
    }
    return true;
}

static bool find_member(struct converter *converter, struct slice name, size_t *index,
                        struct error *error)
{
    *index = name_index_find(&converter->index, &converter->names, name, *index + 1);
    if (*index != NAME_INDEX_NONE) {
        return true;
    }
    *index = converter->names.count;
    if (*index == SCHEMA_MAX_COLUMNS) {
        return fail(error, "cells can be converted only in files of up to %d different members",
                    SCHEMA_MAX_COLUMNS);
    }
    const char *key = converter->key_path;
    add_column(converter, name, 0, key != NULL && is_name_of(slice_of_text(key), name));
    return true;
}

/* Takes the string that `rest` starts with, and gives it with its quotes. */
static struct slice take_string(struct converter *converter, struct slice *rest)
{
    size_t end = 1;
    while (rest->data[end] != '"') {
        end += rest->data[end] == '\\' ? 2 : 1;
    }
    struct slice quoted = slice_of(rest->data, end + 1);
    *rest = slice_after(*rest, quoted.len);
    struct buffer *string = &converter->string;
    buffer_set(string, slice_of(quoted.data + 1, end - 1));
    buffer_text(string);
    string->len = json_unescape(string->data, string->len);
    return quoted;
}

bool converter_read_json(struct converter *converter, struct slice text, struct buffer *out,
                         struct error *error)
{
    out->len = 0;
    size_t column = 0;
    for (const char *quote; (quote = memchr(text.data, '"', text.len)) != NULL;) {
        buffer_append(out, slice_of(text.data, (size_t)(quote - text.data)));
        text = slice_after(text, (size_t)(quote - text.data));
        struct slice quoted = take_string(converter, &text);
        struct slice string = buffer_slice(&converter->string);
        struct buffer *cell = &converter->cell;
        cell->len = 0;
        if (text_trim(text).data[0] == ':') {
            buffer_append(out, quoted);
            if (!find_member(converter, string, &column, error)) {
                return false;
            }
        } else if (is_null(converter, column, string)) {
            buffer_append_text(out, "null");
        } else if (!convert(converter, column, string, cell, error)) {
            return false;
        } else if (slice_equal(buffer_slice(cell), string)) {
            buffer_append(out, quoted);
        } else {
            json_write_string(out, buffer_slice(cell));
        }
    }
    buffer_append(out, text);
    return true;
}

struct column_names converter_changed(const struct converter *converter)
{
    struct schema changed = {0};
    for (size_t i = 0; i < converter->names.count; i++) {
        if (converter->columns[i].changed != NULL) {
            schema_add_copy(&changed, &converter->names.columns[i]);
        }
    }
    struct column_names names = schema_show_names(&changed);
    schema_fini(&changed);
    return names;
}
