#include "storage/write/quick_fit.h"

#include "api/common/base/scan.h"
#include "api/common/base/text.h"
#include "api/common/records/csv_row.h"
#include "api/common/records/json_text.h"

enum {
    /* A double holds any integer of this many digits. */
    EXACT_DIGITS = 15,
    /* A decimal of this many bytes is far from the limits of a double. */
    SHORT_NUMBER = 32
};

static size_t count_digits(struct slice text)
{
    size_t count = 0;
    while (count < text.len && (uint8_t)(text.data[count] - '0') <= 9) {
        count++;
    }
    return count;
}

/* For a cell that is not null. */
static bool holds(const struct column *column, struct slice text)
{
    if (column->type != COLUMN_I64 && column->type != COLUMN_F64) {
        return column->type == COLUMN_TEXT && column->trait != COLUMN_EMPTY;
    }
    text = slice_after(text, text.len > 0 && text.data[0] == '-');
    size_t whole = count_digits(text);
    if (whole == 0 || whole > EXACT_DIGITS || (whole > 1 && text.data[0] == '0')) {
        return false;
    }
    struct slice fraction = slice_after(text, MIN(whole + 1, text.len));
    return whole == text.len ||
           (column->type == COLUMN_F64 && text.data[whole] == '.' && text.len <= SHORT_NUMBER &&
            fraction.len > 0 && count_digits(fraction) == fraction.len);
}

static bool holds_row(struct decoder *decoder, struct slice key, struct slice value)
{
    const struct schema *schema = decoder->schema;
    if (decoder->room.used > 0) {
        arena_clear(&decoder->room);
    }
    bool fits =
        csv_row_split(value, decoder->texts, schema->count, &decoder->room) == schema->count;
    for (size_t i = 0; fits && i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        struct slice text = decoder->texts[i];
        fits = (csv_row_is_null(text, true) || holds(column, text)) &&
               (!column_is_key(column) || slice_equal(text, key));
    }
    return fits;
}

static bool take_name(struct json_cursor *cursor, const char *end, struct slice name)
{
    char *at = cursor->at;
    if ((size_t)(end - at) < name.len + 3 || at[0] != '"' || at[name.len + 1] != '"' ||
        at[name.len + 2] != ':' || memcmp(at + 1, name.data, name.len) != 0) {
        return false;
    }
    cursor->at += name.len + 3;
    json_skip_space(cursor);
    return true;
}

static bool holds_member(struct json_cursor *cursor, const struct column *column, struct slice key)
{
    const char *start = cursor->at;
    bool is_string = *start == '"';
    cursor->has_escape = false;
    if (!(is_string ? json_skip_string(cursor) : json_skip_value(cursor))) {
        return false;
    }
    struct slice source = slice_of(start, (size_t)(cursor->at - start));
    if (column_is_key(column)) {
        struct slice text = is_string ? slice_of(start + 1, source.len - 2) : source;
        return *start != 'n' && !cursor->has_escape && slice_equal(text, key) &&
               holds(column, source);
    }
    return *start == 'n' || holds(column, source) ||
           (column->type == COLUMN_BOOL && (*start == 't' || *start == 'f')) ||
           (column->type == COLUMN_JSON && (*start == '{' || *start == '['));
}

/* Its members come in the order of their columns. */
static bool holds_object(struct decoder *decoder, struct slice key, struct slice value)
{
    const struct schema *schema = decoder->schema;
    struct buffer *copy = &decoder->json.copy;
    buffer_set(copy, value);
    memset(buffer_extend(copy, SCAN_BYTES), 0, SCAN_BYTES);
    const char *end = copy->data + value.len;
    struct json_cursor cursor = {.at = copy->data};
    bool fits = text_is_utf8(value) && json_take(&cursor, '{');
    bool has_more = true;
    for (size_t i = 0; fits && i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        if (has_more && take_name(&cursor, end, column->name)) {
            fits = holds_member(&cursor, column, key);
            has_more = json_take(&cursor, ',');
        } else {
            fits = !column_is_key(column);
        }
    }
    return fits && !has_more && json_take(&cursor, '}') && cursor.at == end;
}

bool quick_fit_suits(const struct schema *columns)
{
    bool suits = schema_stores_text(columns) && columns->count > 0;
    for (size_t i = 0; suits && columns->layout == SCHEMA_JSON && i < columns->count; i++) {
        suits = scan_is_plain(columns->columns[i].name, '\\');
    }
    return suits;
}

bool quick_fit_is_sure(struct decoder *decoder, struct slice key, struct slice value)
{
    return (decoder->schema->layout == SCHEMA_CSV ? holds_row : holds_object)(decoder, key, value);
}
