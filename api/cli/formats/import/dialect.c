#include "api/cli/formats/import/dialect.h"

#include "api/cli/formats/import/preamble.h"
#include "api/common/base/text.h"

enum {
    SAMPLE_ROWS = 100
};

/*
 * The commonest width above 1 among the first rows, and how many have it. A few such rows among
 * many single cells are not a table under its titles, but one column with stray delimiters.
 */
struct shape {
    size_t width;
    size_t rows;
    size_t widest;
    bool starts_single;
};

static struct shape measure(const struct importer *importer, struct csv_dialect dialect)
{
    struct lines preview = lines_preview(&importer->lines);
    struct csv_row row = {0};
    size_t widths[SAMPLE_ROWS];
    struct shape best = {.width = 1, .widest = 1};
    size_t singles = 0;
    struct error ignored;
    for (size_t count = 0;
         count < SAMPLE_ROWS && csv_read_row(&preview, dialect, &row, &ignored) && row.count > 0;) {
        singles += row.count == 1;
        best.widest = MAX(best.widest, row.count);
        best.starts_single |= count == 0 && row.count == 1;
        widths[count++] = row.count;
        size_t alike = 0;
        for (size_t i = 0; i < count; i++) {
            alike += widths[i] == row.count;
        }
        if (row.count > 1 && alike > best.rows) {
            best.width = row.count;
            best.rows = alike;
        }
    }
    csv_row_fini(&row);
    if (best.starts_single && best.rows < MAX(singles, 2)) {
        best.width = 1;
        best.rows = 0;
    }
    return best;
}

/* Looks ahead for a row that has several cells filled; `row` is left empty if there is none. */
static void preview_wide_row(const struct importer *importer, struct csv_dialect dialect,
                             struct csv_row *row)
{
    struct lines preview = lines_preview(&importer->lines);
    struct error ignored;
    while (csv_read_row(&preview, dialect, row, &ignored) && row->count > 0) {
        if (csv_filled_width(row) > 1) {
            return;
        }
    }
    row->count = 0;
}

/* Whether the first row of several cells has a space after each delimiter. */
static bool is_spaced(const struct importer *importer, struct csv_dialect dialect)
{
    struct csv_row row = {0};
    preview_wide_row(importer, dialect, &row);
    size_t width = csv_filled_width(&row);
    size_t spaced = 0;
    for (size_t i = 1; i < width; i++) {
        spaced += slice_starts_with(csv_cell(&row, i), slice_of_text(" "));
    }
    csv_row_fini(&row);
    return width > 1 && spaced == width - 1;
}

static bool has_decimal_comma(const struct importer *importer)
{
    const struct conversion *conversion = importer->spec.conversion;
    return conversion != NULL && conversion->notation.has_decimal_comma;
}

static char own_delimiter(const struct importer *importer)
{
    if (importer->spec.format == FORMAT_TSV) {
        return '\t';
    }
    return has_decimal_comma(importer) ? ';' : ',';
}

/*
 * How many of the first rows speak for the delimiter. Below a single cell, another than the
 * format's own is rather the punctuation of one column: in TSV, where that cell can be no title,
 * before a space, and as a decimal comma.
 */
static size_t count_support(const struct importer *importer, char delimiter)
{
    struct csv_dialect dialect = importer->dialect;
    dialect.delimiter = delimiter;
    struct shape shape = measure(importer, dialect);
    bool is_punctuation =
        shape.starts_single && delimiter != own_delimiter(importer) &&
        (importer->spec.format == FORMAT_TSV || preamble_is_stated(importer) ||
         is_spaced(importer, dialect) || (delimiter == ',' && has_decimal_comma(importer)));
    return is_punctuation ? 0 : shape.rows;
}

static bool find_delimiter(struct importer *importer, struct error *error)
{
    struct csv_dialect *dialect = &importer->dialect;
    char declared = preamble_take_delimiter(importer);
    dialect->delimiter = importer->spec.delimiter != 0 ? importer->spec.delimiter : declared;
    if (!lines_skip_to(&importer->lines, importer->spec.lines_to_skip, error)) {
        return false;
    }
    if (!importer->spec.no_header && !preamble_is_stated(importer)) {
        preamble_skip_comments(importer, dialect->delimiter);
    }
    if (dialect->delimiter != 0) {
        return true;
    }
    /* The format's own delimiter comes first, and wins if no other does better. */
    char own = own_delimiter(importer);
    const char candidates[] = {own, own == ',' ? ';' : ',', own == '\t' ? ';' : '\t', '|', '\0'};
    size_t best = 0;
    char rival = 0;
    dialect->delimiter = candidates[0];
    for (const char *at = candidates; *at != '\0'; at++) {
        size_t rows = count_support(importer, *at);
        if (rows > best) {
            best = rows;
            dialect->delimiter = *at;
            rival = 0;
        } else if (rows == best && rows > 0 && dialect->delimiter != '\t') {
            rival = *at;
        }
    }
    return rival == 0 || fail(error,
                              "line 1 and those after it could be split at '%c' or at '%s'; "
                              "choose with --delimiter",
                              dialect->delimiter, text_show(slice_of(&rival, 1)).text);
}

/*
 * Excel for the Mac ends rows in '\r', but breaks the lines of a cell with '\n'. Any other mixture
 * that starts with '\r' would put whole rows into the header.
 */
static bool settle_line_end(struct importer *importer, struct error *error)
{
    struct lines *lines = &importer->lines;
    struct slice text = slice_after(buffer_slice(&lines->text), lines->position);
    bool is_quoted = false;
    bool has_return = false;
    for (size_t i = 0; i + 1 < text.len; i++) {
        char byte = text.data[i];
        is_quoted ^= byte == '"' && importer->dialect.quotes;
        if (byte == '\n' && !is_quoted) {
            return !has_return || fail(error, "its first line ends in CR, and a later one in LF; "
                                              "give it one kind of line end");
        }
        has_return |=
            byte == '\r' && !is_quoted && text.data[i + 1] != '\n' && text.data[i + 1] != '\r';
    }
    if (has_return) {
        lines->terminator = '\r';
    }
    return true;
}

bool dialect_find(struct importer *importer, struct error *error)
{
    importer->dialect.quotes = !importer->spec.no_quotes;
    importer->dialect.backslashes = importer->spec.backslashes;
    if (!settle_line_end(importer, error) || !find_delimiter(importer, error)) {
        return false;
    }
    importer->dialect.skips_spaces = is_spaced(importer, importer->dialect);
    return true;
}

size_t dialect_width(const struct importer *importer, bool is_widest)
{
    struct shape shape = measure(importer, importer->dialect);
    return is_widest ? shape.widest : shape.width;
}
