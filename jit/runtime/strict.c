#include "jit/runtime/strict.h"

#include <yakjob/fields.h>

#include "api/common/base/text.h"
#include "api/common/records/number_text.h"
#include "jit/fields/advice.h"
#include "jit/fields/convert.h"
#include "jit/fields/join_key.h"
#include "jit/fields/json_string.h"
#include "jit/runtime/holdback.h"
#include "jit/runtime/joins.h"
#include "jit/runtime/record.h"
#include "jit/sandbox/port.h"

enum {
    MAX_SHOWN_BYTES = 60
};

/* It lasts until the next call. The column has a name if it is the output's. */
static const char *describe_failure(struct slice text, const struct column *column,
                                    const char *format)
{
    static struct buffer out;
    buffer_set(&out, slice_of_text(text.data == NULL ? "could not read null" : "could not read "));
    if (text.data != NULL) {
        buffer_printf(&out, "\"%s%s\"",
                      text_show(slice_of(text.data, MIN(text.len, MAX_SHOWN_BYTES))).text,
                      text.len > MAX_SHOWN_BYTES ? "..." : "");
    }
    /* Rust passes copies, which only their bytes can trace. */
    bool is_traced = record_append_source(&out, text, false) || joins_append_source(&out, text) ||
                     record_append_source(&out, text, true);
    if (!is_traced && column->name.data != NULL) {
        buffer_printf(&out, " for column \"%s\"", text_show(column->name).text);
    }
    buffer_printf(&out, " as %s; ",
                  column->type == COLUMN_TIME ? "a time" : cell_show_wanted(column).text);
    advice_append(&out, text, column->type, format);
    return buffer_text(&out);
}

/* The text is not of the column's type, but the cell that it came from may have a value that is. */
static bool read_by_origin(struct cell *cell, const struct column *column, struct slice text,
                           enum column_type origin, struct arena *room)
{
    bool is_read = origin == COLUMN_DECIMAL
                       ? join_key_read_exactly(text, cell)
                       : column->type == COLUMN_JSON && origin != COLUMN_TEXT &&
                             cell_read(cell, &(struct column){.type = origin}, text, room);
    struct error unused;
    return is_read && cell_convert(cell, column, room, &unused);
}

struct cell strict_cell(const struct column *column, struct slice text, enum column_type origin,
                        struct arena *room)
{
    struct cell cell = {.type = column->type};
    if (origin == COLUMN_JSON && column->type == COLUMN_JSON) {
        static struct buffer string;
        string.len = 0;
        json_string_write(&string, yak_text_of(text.data, text.len));
        text = arena_copy(room, buffer_slice(&string));
    }
    /* A sum of doubles rounds anyway, so it takes the integers that other columns refuse. */
    bool rounds =
        column->type == COLUMN_F64 && (column->role == COLUMN_SUM || column->role == COLUMN_MEAN);
    if ((rounds && number_text_read_f64(text, &cell.f64)) || cell_read(&cell, column, text, room) ||
        read_by_origin(&cell, column, text, origin, room)) {
        return cell;
    }
    holdback_reject(describe_failure(text, column, NULL));
    return cell_null(column);
}

struct cell strict_number(const struct column *column, struct cell number, struct arena *room)
{
    struct error error;
    if (cell_convert(&number, column, room, &error)) {
        return number;
    }
    char *cause = memory_format("gave yak_row a number that does not fit: %s", error.message);
    holdback_reject(cause);
    free(cause);
    return cell_null(column);
}

static _Noreturn void refuse(struct yak_text text, enum column_type type, const char *format)
{
    struct column column = {.type = type};
    port_fail_record("%s", describe_failure(slice_of(text.data, text.len), &column, format));
}

int64_t yak_i64(struct yak_text text)
{
    int64_t number;
    if (text.data == NULL || !number_text_read_i64(slice_of(text.data, text.len), &number)) {
        refuse(text, COLUMN_I64, NULL);
    }
    return number;
}

double yak_f64(struct yak_text text)
{
    double number;
    if (text.data == NULL || !number_text_read_f64(slice_of(text.data, text.len), &number)) {
        refuse(text, COLUMN_F64, NULL);
    }
    return number;
}

int64_t yak_time(struct yak_text text, const char *format)
{
    int64_t seconds;
    if (text.data == NULL || !convert_time(slice_of(text.data, text.len), format, &seconds)) {
        refuse(text, COLUMN_TIME, format);
    }
    return seconds;
}
