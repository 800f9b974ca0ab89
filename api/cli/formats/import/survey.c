#include "api/cli/formats/import/survey.h"

#include "api/common/base/scan.h"
#include "api/common/records/csv_row.h"

void survey_fini(struct survey *survey)
{
    buffer_fini(&survey->kinds);
    free(survey->cells);
    arena_fini(&survey->room);
    schema_fini(&survey->members);
    name_index_fini(&survey->index);
    *survey = (struct survey){0};
}

static uint8_t *kinds_for(struct survey *survey, size_t width)
{
    if (survey->kinds.len == 0) {
        memset(buffer_extend(&survey->kinds, width), 0, width);
        survey->open_width = width;
        survey->cells = memory_new(width + CSV_SPARE_CELLS, sizeof *survey->cells);
    }
    return (uint8_t *)survey->kinds.data;
}

/* Short integers and decimals are told from their bytes alone. */
static unsigned kinds_of_cell(struct slice cell)
{
    struct slice body = slice_after(cell, cell.data[0] == '-');
    if (body.len > 0 && body.len < SCAN_BYTES) {
        unsigned others = ~scan_digits(scan_load(body.data)) & scan_first(body.len);
        size_t whole = others != 0 ? (size_t)__builtin_ctz(others) : body.len;
        bool starts_well = whole == 1 || (whole > 1 && body.data[0] != '0');
        if (starts_well && others == 0) {
            return NUMERAL_INTEGER;
        }
        if (starts_well && others == 1U << whole && body.data[whole] == '.') {
            return NUMERAL_REAL;
        }
    }
    return numeral_bits(numeral_read(cell));
}

void survey_add_row(struct survey *survey, struct slice row, size_t width)
{
    uint8_t *kinds = kinds_for(survey, width);
    size_t count = survey->open_width;
    if (count > 0) {
        csv_row_split(row, survey->cells, width, &survey->room);
    }
    for (size_t i = 0; i < count; i++) {
        struct slice cell = survey->cells[i];
        if (!(kinds[i] & NUMERAL_TEXT) && cell.len > 0) {
            /* One that has quotes in it is a copy, without readable bytes after it. */
            bool is_in_row = (uintptr_t)cell.data - (uintptr_t)row.data < row.len;
            kinds[i] |= (uint8_t)(is_in_row ? kinds_of_cell(cell) : NUMERAL_TEXT);
        }
    }
    if (survey->room.used > 0) {
        arena_clear(&survey->room);
    }
    while (count > 0 && (kinds[count - 1] & NUMERAL_TEXT)) {
        count--;
    }
    survey->open_width = count;
}

void survey_add_member(struct survey *survey, struct slice name, unsigned kinds)
{
    struct schema *members = &survey->members;
    size_t guess = survey->next_member < members->count ? survey->next_member : 0;
    size_t column = name_index_find(&survey->index, members, name, guess);
    if (column == NAME_INDEX_NONE) {
        if (members->count == SCHEMA_MAX_COLUMNS || name.len > SCHEMA_MAX_NAME) {
            survey->has_overflowed = true;
            return;
        }
        column = members->count;
        schema_add(members, name, COLUMN_TEXT, COLUMN_LAST);
        buffer_append_byte(&survey->kinds, 0);
    }
    ((uint8_t *)survey->kinds.data)[column] |= (uint8_t)kinds;
    survey->next_member = column + 1;
}

void survey_merge(struct survey *survey, const struct survey *later)
{
    survey->has_overflowed |= later->has_overflowed;
    for (size_t i = 0; i < later->kinds.len; i++) {
        uint8_t kinds = (uint8_t)later->kinds.data[i];
        if (later->members.count > 0) {
            survey_add_member(survey, later->members.columns[i].name, kinds);
        } else {
            kinds_for(survey, later->kinds.len)[i] |= kinds;
        }
    }
}

void survey_set_type(const struct survey *survey, size_t index, struct column *column)
{
    unsigned kinds = index < survey->kinds.len ? (uint8_t)survey->kinds.data[index] : 0;
    bool is_key = column_is_key(column);
    unsigned not_numbers = NUMERAL_TEXT | SURVEY_BOOL | SURVEY_NESTED;
    if ((kinds == SURVEY_BOOL || kinds == SURVEY_NESTED) && !is_key) {
        column->type = kinds == SURVEY_BOOL ? COLUMN_BOOL : COLUMN_JSON;
    } else if (kinds == 0 || (kinds & not_numbers) || ((kinds & NUMERAL_LOOSE) && is_key)) {
        column->type = COLUMN_TEXT;
        column->trait = kinds == 0 ? COLUMN_EMPTY : COLUMN_PLAIN;
    } else if (kinds & NUMERAL_REAL) {
        column->type = kinds & NUMERAL_WIDE ? COLUMN_TEXT : COLUMN_F64;
    } else {
        column->type = COLUMN_I64;
        column->trait = kinds & NUMERAL_WIDE ? COLUMN_WIDE : COLUMN_PLAIN;
    }
}
