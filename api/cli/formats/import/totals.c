#include "api/cli/formats/import/totals.h"

#include <ctype.h>

#include "api/cli/formats/import/preamble.h"
#include "api/common/base/text.h"

/* The length of the label that the text starts with, as a whole word; else 0. */
static size_t measure_label(struct slice text)
{
    static const char *const labels[] = {"total", "totals",   "totale",      "totaal", "sum",
                                         "summe", "subtotal", "grand total", "gesamt"};
    if (text.len < 3) {
        return 0;
    }
    /* Every row of a file comes here, so most are turned away by a single branch. */
    const uint8_t *start = (const uint8_t *)text.data;
    uint32_t word = (uint32_t)(start[0] | start[1] << 8 | start[2] << 16) | load_u32("   ");
    int matches = (word == load_u32("tot")) + (word == load_u32("sum")) +
                  (word == load_u32("sub")) + (word == load_u32("gra")) + (word == load_u32("ges"));
    for (size_t i = 0; matches > 0 && i < COUNT_OF(labels); i++) {
        struct slice label = slice_of_text(labels[i]);
        if (text.len >= label.len && text_equal_nocase(slice_of(text.data, label.len), label) &&
            (text.len == label.len || !isalpha((uint8_t)text.data[label.len]))) {
            return label.len;
        }
    }
    return 0;
}

bool totals_is_row(const struct csv_row *row)
{
    struct slice first = {0};
    size_t column = 0;
    while (first.len == 0 && column < row->count) {
        first = text_trim(csv_cell(row, column++));
    }
    size_t len = measure_label(first);
    if (len == 0 || (len < first.len && !slice_is(slice_after(first, len), ":"))) {
        return false;
    }
    while (column < row->count && !preamble_is_number(csv_cell(row, column))) {
        column++;
    }
    return column < row->count;
}

bool totals_may_be_line(struct slice line, char delimiter)
{
    while (line.len > 0 &&
           (line.data[0] == delimiter || line.data[0] == '"' || (uint8_t)line.data[0] <= ' ')) {
        line = slice_after(line, 1);
    }
    return measure_label(line) > 0;
}
