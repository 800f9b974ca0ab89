#include "api/cli/formats/import/totals.h"

#include <ctype.h>

#include "api/cli/formats/import/preamble.h"
#include "api/common/base/text.h"

enum {
    SPACES_OF_A_SENTENCE = 3
};

static const struct label {
    const char *text;
    enum totals_kind kind;
} labels[] = {
    {"total", TOTALS_LABELLED},       {"totals", TOTALS_LABELLED},
    {"totale", TOTALS_LABELLED},      {"totaal", TOTALS_LABELLED},
    {"totalt", TOTALS_LABELLED},      {"sum", TOTALS_LABELLED},
    {"summe", TOTALS_LABELLED},       {"summa", TOTALS_LABELLED},
    {"suma", TOTALS_LABELLED},        {"subtotal", TOTALS_LABELLED},
    {"grand total", TOTALS_LABELLED}, {"gesamt", TOTALS_LABELLED},
    {"gesamtsumme", TOTALS_LABELLED}, {"gesamtergebnis", TOTALS_LABELLED},
    {"insgesamt", TOTALS_LABELLED},   {"all", TOTALS_DOUBTFUL},
    {"average", TOTALS_DOUBTFUL},
};

/* The one that the text starts with, as a whole word; else NULL. */
static const struct label *find_label(struct slice text)
{
    if (text.len < 3) {
        return NULL;
    }
    /* Every row of a file comes here, so most are turned away by a single branch. */
    const uint8_t *start = (const uint8_t *)text.data;
    uint32_t word = (uint32_t)(start[0] | start[1] << 8 | start[2] << 16) | load_u32("   ");
    int matches = (word == load_u32("tot")) + (word == load_u32("sum")) +
                  (word == load_u32("sub")) + (word == load_u32("gra")) +
                  (word == load_u32("ges")) + (word == load_u32("ins")) +
                  (word == load_u32("all")) + (word == load_u32("ave"));
    for (size_t i = 0; matches > 0 && i < COUNT_OF(labels); i++) {
        struct slice label = slice_of_text(labels[i].text);
        if (text.len >= label.len && text_equal_nocase(slice_of(text.data, label.len), label) &&
            (text.len == label.len || !isalpha((uint8_t)text.data[label.len]))) {
            return &labels[i];
        }
    }
    return NULL;
}

/* As "Source: ours" or "* estimated"; or a sentence, if it is alone among several columns. */
static bool is_note(struct slice text, bool is_alone)
{
    size_t spaces = 0;
    for (size_t i = 0; i < text.len; i++) {
        spaces += text.data[i] == ' ';
    }
    struct slice word = slice_cut(&(struct slice){text.data, text.len}, ' ');
    return slice_starts_with(word, slice_of_text("*")) ||
           slice_starts_with(word, slice_of_text("\u00A9")) ||
           (word.len > 1 && word.data[word.len - 1] == ':') ||
           (is_alone && spaces >= SPACES_OF_A_SENTENCE);
}

enum totals_kind totals_kind_of(const struct csv_row *row, size_t width)
{
    struct slice first = {0};
    size_t column = 0;
    while (first.len == 0 && column < row->count) {
        first = text_trim(csv_cell(row, column++));
    }
    const struct label *label = find_label(first);
    for (; label != NULL && column < row->count; column++) {
        if (preamble_is_number(csv_cell(row, column))) {
            struct slice rest = slice_after(first, strlen(label->text));
            if (rest.len == 0 || slice_is(rest, ":")) {
                return label->kind;
            }
            if (label->kind == TOTALS_LABELLED && rest.data[0] == ' ') {
                return TOTALS_DOUBTFUL;
            }
        }
    }
    /* A footnote may have its label in a cell of its own. */
    size_t filled = csv_filled_width(row);
    if (filled >= MIN(width, 3)) {
        return TOTALS_DATA;
    }
    return is_note(first, filled == 1 && width > 2) ? TOTALS_DOUBTFUL : TOTALS_SPARSE;
}

static bool is_filler(char byte, char delimiter)
{
    return byte == delimiter || byte == '"' || (uint8_t)byte <= ' ';
}

bool totals_may_be_line(struct slice line, char delimiter, size_t width)
{
    size_t empty_cells = 0;
    for (; line.len > 0 && is_filler(line.data[line.len - 1], delimiter); line.len--) {
        empty_cells += line.data[line.len - 1] == delimiter;
    }
    while (line.len > 0 && is_filler(line.data[0], delimiter)) {
        line = slice_after(line, 1);
    }
    bool is_sparse = empty_cells > 0 && empty_cells + 2 >= width;
    return find_label(line) != NULL ||
           (is_sparse && (slice_contains(line, slice_of_text(":")) || is_note(line, true)));
}
