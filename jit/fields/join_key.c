#include "jit/fields/join_key.h"

#include "api/common/records/number_text.h"

bool join_key_read_exactly(struct slice text, struct cell *cell)
{
    *cell = (struct cell){.type = COLUMN_DECIMAL};
    double real;
    bool is_number = number_text_read_f64(text, &real);
    while (is_number &&
           !number_text_read_decimal(text, COLUMN_MAX_PRECISION, cell->scale, &cell->decimal)) {
        is_number = ++cell->scale <= COLUMN_MAX_PRECISION;
    }
    /* The scale 0 refuses 1.000. */
    if (cell->scale == 1 && cell->decimal % 10 == 0) {
        *cell = (struct cell){.type = COLUMN_DECIMAL, .decimal = cell->decimal / 10};
    }
    return is_number;
}

static struct slice text_of(const struct cell *cell)
{
    static struct buffer text;
    text.len = 0;
    cell_write(cell, &text);
    return buffer_slice(&text);
}

struct slice join_key_spell(struct slice text, enum column_type type)
{
    if (text.data == NULL || column_type_is_string(type)) {
        return text;
    }
    struct cell cell = {.type = COLUMN_I64};
    if (type == COLUMN_F64 || !column_type_is_number(type)) {
        if (!cell_read(&cell, &(struct column){.type = type}, text, NULL) || cell.is_null) {
            return text;
        }
        /* The shortest text of a large double lacks its last digits. */
        if (type == COLUMN_F64 && cell.f64 >= -0x1p63 && cell.f64 < 0x1p63 &&
            cell.f64 == (double)(int64_t)cell.f64) {
            cell = (struct cell){.type = COLUMN_I64, .i64 = (int64_t)cell.f64};
        }
        text = text_of(&cell);
        if (cell.type != COLUMN_F64) {
            return text;
        }
    }
    bool is_read = (cell.type == COLUMN_I64 && number_text_read_i64(text, &cell.i64)) ||
                   join_key_read_exactly(text, &cell);
    return is_read ? text_of(&cell) : text;
}
