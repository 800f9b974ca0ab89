#include "jobd/jobs/alter/retype.h"

#include <ctype.h>
#include <float.h>
#include <stdio.h>

#include "api/common/base/text.h"
#include "api/common/records/recoder.h"

enum {
    MAX_DIGITS = 60
};

/* Those before any exponent, without the zeros at both ends; one too many if there are more. */
struct digits {
    char text[MAX_DIGITS + 2];
    int count;
};

static struct digits digits_of(struct slice number)
{
    struct digits digits = {0};
    for (size_t i = 0, at = 0; i < number.len && tolower((uint8_t)number.data[i]) != 'e'; i++) {
        char digit = number.data[i];
        if (isdigit((uint8_t)digit) && (at > 0 || digit != '0')) {
            at = MIN(at, MAX_DIGITS);
            digits.text[at++] = digit;
            digits.count = digit != '0' ? (int)at : digits.count;
        }
    }
    digits.text[digits.count] = '\0';
    return digits;
}

/* Whether the double gives those digits back, be it in its shortest form or with as many. */
static bool has_digits_of(const struct cell *real, const struct cell *given)
{
    struct buffer text = {0};
    cell_write(given, &text);
    struct digits wanted = digits_of(buffer_slice(&text));
    bool has = wanted.count <= DBL_DIG;
    for (int form = 0; !has && form < 2; form++) {
        text.len = 0;
        if (form == 0) {
            cell_write(real, &text);
        } else {
            buffer_printf(&text, "%.*e", wanted.count - 1, real->f64);
        }
        has = strcmp(digits_of(buffer_slice(&text)).text, wanted.text) == 0;
    }
    buffer_fini(&text);
    return has;
}

/* A write would round to an f64 and widen a unit. But here the old value would be gone for good. */
static bool check_loss(const struct cell *cell, const struct cell *given,
                       const struct column *column, struct error *error)
{
    bool is_rounded =
        cell->type == COLUMN_F64 && given->type != COLUMN_I64 && !has_digits_of(cell, given);
    bool is_cut =
        column_type_has_seconds(cell->type) && cell_scale_of_seconds(cell) > column->scale;
    if (cell->is_null || (!is_rounded && !is_cut)) {
        return true;
    }
    struct buffer text = {0};
    cell_write(given, &text);
    error_set(error, ERROR_MISFIT, "column \"%s\" is %s, which would lose digits of %s; use %s",
              text_show(column->name).text, column_show_type(column).text,
              text_show(buffer_slice(&text)).text, is_cut ? "the unit ns" : "decimal or text");
    buffer_fini(&text);
    return false;
}

/* The text of a number has all its digits, and any text is itself. Others must first be read. */
static bool needs_reading(const struct column *from, const struct column *to)
{
    return from->type == COLUMN_BYTES ||
           (!column_type_is_number(from->type) && !column_type_is_string(from->type) &&
            to->type != COLUMN_TEXT);
}

bool retype_cell(struct cell *cell, const struct column *from, const struct column *to,
                 bool is_spelt, struct arena *room, struct error *error)
{
    if (cell->type != from->type && needs_reading(from, to)) {
        if (!recoder_convert(cell, from, is_spelt, room, error)) {
            return false;
        }
        is_spelt = false;
    }
    struct cell given = *cell;
    if (cell->type == COLUMN_TIME && to->type == COLUMN_LOCALTIME) {
        cell->type = COLUMN_LOCALTIME;
    }
    return recoder_convert(cell, to, is_spelt, room, error) && check_loss(cell, &given, to, error);
}
