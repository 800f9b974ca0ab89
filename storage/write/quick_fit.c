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

static bool holds_number(const struct column *column, struct slice text)
{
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

/* For a cell that is not null. */
static inline bool holds(const struct column *column, struct slice text)
{
    if (column->type == COLUMN_TEXT) {
        return column->trait != COLUMN_EMPTY;
    }
    return (column->type == COLUMN_I64 || column->type == COLUMN_F64) && holds_number(column, text);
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

/* These read text that is followed by NULs, and give where their part of it ends, or NULL. */

static char *skip_name(char *at, const char *end, struct slice name)
{
    at += *at == ' ';
    bool is_there = (size_t)(end - at) >= name.len + 3 && at[0] == '"' && at[name.len + 1] == '"' &&
                    at[name.len + 2] == ':';
    for (size_t i = 0; is_there && i < name.len; i++) {
        is_there = at[i + 1] == name.data[i];
    }
    return is_there ? at + name.len + 3 : NULL;
}

/* Strings without escapes are most values. */
static char *skip_value(char *start)
{
    for (char *at = start + 1; *start == '"'; at += SCAN_BYTES) {
        __m128i bytes = scan_load(at);
        unsigned stops = scan_controls(bytes) | scan_equal(bytes, '"') | scan_equal(bytes, '\\');
        if (stops != 0 && at[__builtin_ctz(stops)] == '"') {
            return at + __builtin_ctz(stops) + 1;
        }
        if (stops != 0) {
            break;
        }
    }
    struct json_cursor cursor = {.at = start};
    return json_skip_value(&cursor) ? cursor.at : NULL;
}

static bool holds_member(const struct column *column, struct slice source, struct slice key)
{
    char first = source.data[0];
    if (column_is_key(column)) {
        struct slice text = first == '"' ? slice_of(source.data + 1, source.len - 2) : source;
        return first != 'n' && first != '{' && first != '[' && slice_equal(text, key) &&
               memchr(key.data, '\\', key.len) == NULL && holds(column, source);
    }
    return first == 'n' || holds(column, source) ||
           (column->type == COLUMN_BOOL && (first == 't' || first == 'f')) ||
           (column->type == COLUMN_JSON && (first == '{' || first == '['));
}

/* Its members come in the order of their columns, with at most a space after each comma and colon.
 */
static bool holds_object(struct decoder *decoder, struct slice key, struct slice value)
{
    const struct schema *schema = decoder->schema;
    struct buffer *copy = &decoder->json.copy;
    buffer_set(copy, value);
    memset(buffer_extend(copy, SCAN_BYTES), 0, SCAN_BYTES);
    const char *end = copy->data + value.len;
    char *at = copy->data;
    char separator = '{';
    bool fits = text_is_utf8(value);
    for (size_t i = 0; fits && i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        char *start = *at == separator ? skip_name(at + 1, end, column->name) : NULL;
        if (start == NULL) {
            fits = !column_is_key(column);
            continue;
        }
        start += *start == ' ';
        at = skip_value(start);
        fits = at != NULL && holds_member(column, slice_of(start, (size_t)(at - start)), key);
        separator = ',';
    }
    return fits && separator == ',' && *at == '}' && at + 1 == end;
}

bool quick_fit_suits(const struct schema *columns)
{
    bool suits =
        (schema_stores_text(columns) || columns->layout == SCHEMA_ROWS) && columns->count > 0;
    for (size_t i = 0; suits && columns->layout == SCHEMA_JSON && i < columns->count; i++) {
        suits = scan_is_plain(columns->columns[i].name, '\\');
    }
    return suits;
}

bool quick_fit_is_sure(struct decoder *decoder, struct slice key, struct slice value)
{
    if (decoder->schema->layout == SCHEMA_ROWS) {
        return row_surely_fits(decoder->schema, key, value);
    }
    return (decoder->schema->layout == SCHEMA_CSV ? holds_row : holds_object)(decoder, key, value);
}
