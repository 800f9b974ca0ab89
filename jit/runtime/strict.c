#include "jit/runtime/strict.h"

#include <yakjob/fields.h>

#include "api/common/base/text.h"
#include "api/common/records/number_text.h"
#include "jit/fields/advice.h"
#include "jit/fields/convert.h"
#include "jit/runtime/holdback.h"
#include "jit/runtime/joins.h"
#include "jit/runtime/record.h"
#include "jit/sandbox/port.h"

enum {
    MAX_SHOWN_BYTES = 60
};

/* It lasts until the next call. `column` is the output's, or NULL. */
static const char *describe_failure(struct slice text, enum column_type type, const char *format,
                                    const struct column *column)
{
    static const char *const kinds[COLUMN_TYPES] = {
        [COLUMN_I64] = "an integer", [COLUMN_F64] = "a number", [COLUMN_TIME] = "a time"};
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
    if (!is_traced && column != NULL) {
        buffer_printf(&out, " for column \"%s\"", text_show(column->name).text);
    }
    buffer_printf(&out, " as %s; ", kinds[type]);
    advice_append(&out, text, type, format);
    return buffer_text(&out);
}

struct cell strict_cell(const struct column *column, struct slice text)
{
    struct cell cell = {.type = column->type};
    cell.is_null = text.data == NULL || !convert_text(text, NULL, &cell);
    if (cell.is_null && !yak_is_blank(yak_text_of(text.data, text.len))) {
        holdback_reject(describe_failure(text, column->type, NULL, column));
    }
    return cell;
}

static _Noreturn void refuse(struct yak_text text, enum column_type type, const char *format)
{
    port_fail_record("%s", describe_failure(slice_of(text.data, text.len), type, format, NULL));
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
    struct cell cell = {.type = COLUMN_TIME};
    if (text.data == NULL || !convert_text(slice_of(text.data, text.len), format, &cell)) {
        refuse(text, COLUMN_TIME, format);
    }
    return cell.i64;
}
