#include "api/common/records/cell.h"

#include <math.h>
#include <stdio.h>

#include "api/common/base/scan.h"
#include "api/common/base/text.h"
#include "api/common/records/duration_text.h"
#include "api/common/records/json_text.h"
#include "api/common/records/number_text.h"
#include "api/common/records/padding.h"
#include "api/common/records/time_text.h"

enum {
    DAY = 86400,
    /* A double holds every integer with fewer digits. */
    ROUNDED_DIGITS = 16
};

bool cell_set_nanoseconds(struct cell *cell, __int128_t nanoseconds)
{
    __int128_t seconds = nanoseconds / NANOS_PER_SECOND;
    int32_t nanos = (int32_t)(nanoseconds - seconds * NANOS_PER_SECOND);
    seconds -= nanos < 0;
    cell->i64 = (int64_t)seconds;
    cell->nanos = nanos < 0 ? nanos + NANOS_PER_SECOND : nanos;
    return seconds == cell->i64;
}

uint8_t cell_scale_of_seconds(const struct cell *cell)
{
    return time_text_fraction_digits(cell->nanos);
}

/* An integer that a double would round is most likely an id, and so no f64. */
static bool read_f64(struct cell *cell, struct slice text)
{
    int64_t integer;
    return number_text_read_f64(text, &cell->f64) &&
           (text.len < ROUNDED_DIGITS || !number_text_is_integer(text) ||
            !number_text_read_i64(text, &integer) || number_text_fits_f64(integer));
}

static bool read_time(struct cell *cell, struct slice text)
{
    struct civil time;
    if (!time_text_read_civil(text, &time) || !civil_to_seconds(&time, &cell->i64)) {
        return false;
    }
    cell->nanos = (int32_t)time.nanos;
    if (cell->type != COLUMN_DATE) {
        return cell->type == COLUMN_TIME || !time.has_zone;
    }
    bool is_midnight = time.offset == 0 && cell->i64 % DAY == 0 && cell->nanos == 0;
    cell->i64 /= DAY;
    return is_midnight && cell->i64 == (int32_t)cell->i64;
}

static bool read_bool(struct cell *cell, struct slice text)
{
    bool value = false;
    bool ok = text_parse_bool(text, &value);
    cell->i64 = value;
    return ok;
}

static bool read_bytes(struct cell *cell, struct slice text, struct arena *room)
{
    cell->text = text;
    if (!slice_contains(text, slice_of_text("\\"))) {
        return true;
    }
    struct buffer bytes = {0};
    bool ok = text_unescape(&bytes, text);
    cell->text = arena_copy(room, buffer_slice(&bytes));
    buffer_fini(&bytes);
    return ok;
}

static bool is_json(struct slice text, struct arena *room)
{
    char *padded = arena_take(room, text.len + SCAN_BYTES);
    memset(text.len > 0 ? mempcpy(padded, text.data, text.len) : padded, 0, SCAN_BYTES);
    struct json_cursor cursor = {.at = padded};
    return json_skip_value(&cursor) && cursor.at == padded + text.len && text_is_utf8(text);
}

static bool read_value(struct cell *cell, const struct column *column, struct slice text,
                       struct arena *room)
{
    __int128_t nanoseconds;
    switch (column->type) {
    case COLUMN_I64:
        return number_text_read_i64(text, &cell->i64);
    case COLUMN_F64:
        return read_f64(cell, text);
    case COLUMN_DECIMAL:
        cell->scale = column->scale;
        return number_text_read_decimal(text, column->precision, column->scale, &cell->decimal);
    case COLUMN_BOOL:
        return read_bool(cell, text);
    case COLUMN_DURATION:
        return duration_text_read(text, &nanoseconds) && cell_set_nanoseconds(cell, nanoseconds);
    case COLUMN_JSON:
        cell->text = text;
        cell->is_null = slice_is(text, "null");
        return is_json(text, room);
    default:
        return read_time(cell, text);
    }
}

bool cell_read(struct cell *cell, const struct column *column, struct slice text,
               struct arena *room)
{
    *cell = (struct cell){.type = column->type};
    if (column->type == COLUMN_TEXT) {
        cell->text = text;
        return true;
    }
    if (column->type == COLUMN_BYTES) {
        return read_bytes(cell, text, room);
    }
    text = padding_strip(text);
    cell->is_null = text.len == 0;
    return cell->is_null || read_value(cell, column, text, room);
}

bool cell_read_field(struct cell *cell, const struct column *column, struct slice field,
                     struct arena *room, struct error *error)
{
    *cell = (struct cell){.type = column->type, .text = field};
    return column->type == COLUMN_BYTES || cell_read(cell, column, field, room) ||
           cell_refuse(&(struct cell){.type = COLUMN_TEXT, .text = field}, column, error);
}

struct cell_wanted cell_show_wanted(const struct column *column)
{
    static const char *const phrases[COLUMN_TYPES] = {
        [COLUMN_TEXT] = "text",
        [COLUMN_I64] = "an integer",
        [COLUMN_F64] = "a number",
        [COLUMN_TIME] = "a time such as 2024-02-29T13:05:00Z",
        [COLUMN_BYTES] = "bytes, with \\xNN and \\\\ as escapes",
        [COLUMN_BOOL] = "true or false",
        [COLUMN_DATE] = "a date such as 2024-02-29",
        [COLUMN_LOCALTIME] = "a time without a zone, such as 2024-02-29T13:05:00",
        [COLUMN_DURATION] = "a duration such as PT1H30M or 1:30:00",
        [COLUMN_JSON] = "JSON",
    };
    struct cell_wanted wanted;
    if (column->type == COLUMN_DECIMAL) {
        snprintf(wanted.text, sizeof wanted.text,
                 "a number with up to %d digits before the point and %d after it",
                 column->precision - column->scale, column->scale);
    } else {
        snprintf(wanted.text, sizeof wanted.text, "%s", phrases[column->type]);
    }
    return wanted;
}

static size_t write_value(const struct cell *cell, char *out)
{
    switch (cell->type) {
    case COLUMN_I64:
        return number_text_write_i64(cell->i64, out);
    case COLUMN_F64:
        return number_text_write_f64(cell->f64, out);
    case COLUMN_DECIMAL:
        return number_text_write_decimal(cell->decimal, cell->scale, out);
    case COLUMN_BOOL:
        return (size_t)(stpcpy(out, cell->i64 != 0 ? "true" : "false") - out);
    case COLUMN_DATE:
        return time_text_write_date(cell->i64, out);
    case COLUMN_DURATION:
        return duration_text_write(cell_nanoseconds(cell), out);
    default:
        return time_text_write(cell->i64, cell->nanos, cell->type == COLUMN_TIME, out);
    }
}

void cell_write(const struct cell *cell, struct buffer *out)
{
    if (cell->is_null) {
        return;
    }
    if (cell->type == COLUMN_BYTES) {
        text_escape(out, cell->text, TEXT_EXACT);
    } else if (column_type_is_string(cell->type)) {
        buffer_append(out, cell->text);
    } else {
        size_t start = out->len;
        char *room = buffer_extend(out, MAX(NUMBER_TEXT_ROOM, TIME_TEXT_ROOM));
        out->len = start + write_value(cell, room);
    }
}

void cell_write_field(const struct cell *cell, struct buffer *out)
{
    if (cell->type == COLUMN_BYTES && !cell->is_null) {
        buffer_append(out, cell->text);
    } else {
        cell_write(cell, out);
    }
}

void cell_write_json(const struct cell *cell, struct buffer *out)
{
    if (cell->is_null) {
        buffer_append_text(out, "null");
    } else if (cell->type == COLUMN_F64 && !isfinite(cell->f64)) {
        const char *infinity = cell->f64 < 0 ? "-Infinity" : "Infinity";
        buffer_append_text(out, isnan(cell->f64) ? "NaN" : infinity);
    } else if (column_type_is_number(cell->type) || cell->type == COLUMN_BOOL ||
               cell->type == COLUMN_JSON) {
        cell_write(cell, out);
    } else if (cell->type == COLUMN_TEXT) {
        json_write_string(out, cell->text);
    } else {
        struct buffer text = {0};
        cell_write(cell, &text);
        json_write_string(out, buffer_slice(&text));
        buffer_fini(&text);
    }
}

static struct slice text_of(const struct cell *cell, bool as_json, struct arena *room)
{
    struct buffer text = {0};
    (as_json ? cell_write_json : cell_write)(cell, &text);
    struct slice kept = arena_copy(room, buffer_slice(&text));
    buffer_fini(&text);
    return kept;
}

/* A string without its quotes and escapes, and any other value as it is written. */
static struct slice inside_of(struct slice json, struct arena *room)
{
    if (json.data[0] != '"') {
        return json;
    }
    char *inside = memcpy(arena_take(room, json.len), json.data + 1, json.len - 1);
    return slice_of(inside, json_unescape(inside, json.len - 2));
}

static bool is_on_calendar(enum column_type type)
{
    return type == COLUMN_TIME || type == COLUMN_LOCALTIME || type == COLUMN_DATE;
}

/* Whether a text of the one type that reads as the other has the same meaning there. */
static bool are_akin(enum column_type from, enum column_type to)
{
    return to == COLUMN_TEXT || (column_type_is_number(from) && column_type_is_number(to)) ||
           (is_on_calendar(from) && is_on_calendar(to)) ||
           (from == COLUMN_I64 && to == COLUMN_BOOL);
}

static bool convert(struct cell *cell, const struct column *column, struct arena *room)
{
    enum column_type from = cell->type;
    enum column_type to = column->type;
    if (from == to && (to != COLUMN_DECIMAL || cell->scale == column->scale)) {
        return to != COLUMN_DECIMAL || cell_is_valid(cell, column, room);
    }
    if (to == COLUMN_JSON) {
        *cell = (struct cell){.type = to, .text = text_of(cell, true, room)};
        return text_is_utf8(cell->text);
    }
    if (from == COLUMN_JSON) {
        struct slice inside = inside_of(cell->text, room);
        /* The digits of a number are no date. */
        bool is_string = cell->text.data[0] == '"';
        /* And its point is never one between thousands. */
        if (!is_string && column_type_is_number(to) && text_has_ending(inside, ".000")) {
            inside.len--;
        }
        return (is_string || !is_on_calendar(to)) && cell_read(cell, column, inside, room);
    }
    if (column_type_is_string(from) && column_type_is_string(to)) {
        cell->type = to;
        return to == COLUMN_BYTES || text_is_utf8(cell->text);
    }
    if (from == COLUMN_TEXT) {
        return cell_read(cell, column, cell->text, room);
    }
    if (from == COLUMN_I64 && to == COLUMN_F64) {
        int64_t integer = cell->i64;
        *cell = (struct cell){.type = to, .f64 = (double)integer};
        return number_text_fits_f64(integer);
    }
    if (from == COLUMN_F64 && to == COLUMN_I64) {
        double real = cell->f64;
        bool is_whole = real >= -0x1p63 && real < 0x1p63 && real == (double)(int64_t)real;
        *cell = (struct cell){.type = to, .i64 = is_whole ? (int64_t)real : 0};
        return is_whole;
    }
    /* Zeros at its end would make a decimal such as 1.000 look like a thousand. */
    while (from == COLUMN_DECIMAL && to != COLUMN_TEXT && cell->scale > 0 &&
           cell->decimal % 10 == 0) {
        cell->decimal /= 10;
        cell->scale--;
    }
    return are_akin(from, to) && cell_read(cell, column, text_of(cell, false, room), room);
}

bool cell_convert(struct cell *cell, const struct column *column, struct arena *room,
                  struct error *error)
{
    if (cell->is_null) {
        *cell = cell_null(column);
        return true;
    }
    struct cell given = *cell;
    return convert(cell, column, room) || cell_refuse(&given, column, error);
}

static bool has_long_fraction(struct slice text)
{
    slice_cut(&text, '.');
    return number_text_take_digits(&text).len > 9;
}

bool cell_refuse(const struct cell *cell, const struct column *column, struct error *error)
{
    struct buffer text = {0};
    cell_write(cell, &text);
    bool is_quoted = cell->type == COLUMN_JSON && text.data[0] == '"';
    struct slice shown = slice_of(text.data + is_quoted, text.len - 2 * (size_t)is_quoted);
    bool is_typed = cell->type != COLUMN_TEXT && cell->type != COLUMN_JSON;
    const char *wanted = NULL;
    if (column->type == COLUMN_F64 && cell->type == COLUMN_I64) {
        wanted = "a number that it can hold exactly";
    } else if (column_type_has_seconds(column->type) && has_long_fraction(shown)) {
        wanted = "in whole nanoseconds";
    }
    error_set(error, ERROR_MISFIT, "column \"%s\" is %s, and %s%s%s\"%s\" is not %s",
              text_show(column->name).text, column_show_type(column).text, is_typed ? "the " : "",
              is_typed ? column_type_name(cell->type) : "", is_typed ? " " : "",
              text_show(shown).text, wanted != NULL ? wanted : cell_show_wanted(column).text);
    buffer_fini(&text);
    return false;
}

bool cell_is_valid(const struct cell *cell, const struct column *column, struct arena *room)
{
    if (cell->is_null) {
        return true;
    }
    switch (cell->type) {
    case COLUMN_BOOL:
        return cell->i64 == 0 || cell->i64 == 1;
    case COLUMN_DATE:
        return cell->i64 == (int32_t)cell->i64;
    case COLUMN_DECIMAL:
        return number_text_fits_digits(cell->decimal, column_as_read(column).precision);
    case COLUMN_JSON:
        return is_json(cell->text, room);
    default:
        return true;
    }
}
