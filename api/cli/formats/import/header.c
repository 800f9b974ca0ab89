#include "api/cli/formats/import/header.h"

#include <ctype.h>
#include <inttypes.h>

#include "api/cli/formats/import/column_name.h"
#include "api/cli/formats/import/dialect.h"
#include "api/cli/formats/import/preamble.h"
#include "api/common/base/text.h"
#include "api/common/records/number_text.h"

enum {
    SAMPLE_ROWS = 128,
    /* A header is looked for among this many rows. */
    MOST_TITLES = 100
};

/* Bits, so that a column can gather those of its cells. A blank cell has none. */
enum look {
    LOOK_TEXT = 1,
    LOOK_NUMBER = 2,
    /* A year, a date or a span, such as head the columns of many tables. */
    LOOK_PERIOD = 4,
};

/* The first rows that are not empty. */
struct sample {
    struct csv_row rows[SAMPLE_ROWS];
    /* Whether a blank line or an empty row is above each. */
    bool follows_gap[SAMPLE_ROWS];
    size_t count;
    /* The row that seems to be the header. Those before it are titles. */
    size_t header;
};

static uint64_t year_of(struct slice cell)
{
    uint64_t year;
    return text_parse_u64(text_trim(cell), 2100, &year) && year >= 1900 ? year : 0;
}

static unsigned look_of(struct slice cell)
{
    cell = text_trim(cell);
    if (!preamble_is_number(cell)) {
        return cell.len > 0 ? LOOK_TEXT : 0;
    }
    bool is_divided = false;
    for (size_t i = 1; i < cell.len; i++) {
        is_divided |= (cell.data[i] == '-' || cell.data[i] == '/') && cell.data[i - 1] <= '9';
    }
    return is_divided || year_of(cell) != 0 ? LOOK_PERIOD : LOOK_NUMBER;
}

/* What R, pandas, databases and spreadsheets write for a missing number. */
static bool may_be_null(const struct import_spec *spec, struct slice cell)
{
    static const char *const words[] = {"NA",   "N/A",  "n/a", "#N/A", "NaN", "nan", "NULL",
                                        "null", "None", "\\N", "?",    "-",   "."};
    bool is_word = conversion_is_null(spec->conversion, cell);
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        is_word |= slice_is(cell, words[i]);
    }
    return is_word;
}

static unsigned looks_below(const struct sample *sample, size_t row, size_t column)
{
    unsigned looks = 0;
    while (++row < sample->count) {
        looks |= look_of(csv_cell(&sample->rows[row], column));
    }
    return looks;
}

static bool has_numbers_below(const struct sample *sample, size_t row, size_t column)
{
    unsigned looks = looks_below(sample, row, column);
    return looks != 0 && !(looks & LOOK_TEXT);
}

static bool has_only_text(const struct csv_row *row)
{
    unsigned looks = 0;
    for (size_t i = 0; i < row->count; i++) {
        looks |= look_of(csv_cell(row, i));
    }
    return looks == LOOK_TEXT;
}

/* Whether one of the row's cells is text with a number right beneath it. */
static bool heads_numbers(const struct sample *sample, size_t row)
{
    for (size_t i = 0; row + 1 < sample->count && i < sample->rows[row].count; i++) {
        if (look_of(csv_cell(&sample->rows[row], i)) == LOOK_TEXT &&
            look_of(csv_cell(&sample->rows[row + 1], i)) > LOOK_TEXT) {
            return true;
        }
    }
    return false;
}

/* A title has only its first cell filled, above a table of several columns. */
static void sample_init(struct sample *sample, const struct importer *importer)
{
    *sample = (struct sample){0};
    struct lines preview = lines_preview(&importer->lines);
    struct error ignored;
    for (; sample->count < SAMPLE_ROWS; sample->count++) {
        struct csv_row *row = &sample->rows[sample->count];
        uint64_t next_line = preview.number + 1;
        if (!csv_read_row(&preview, importer->dialect, row, &ignored) || row->count == 0) {
            break;
        }
        sample->follows_gap[sample->count] = row->line > next_line;
    }
    if (preamble_is_stated(importer) || dialect_width(importer, false) == 1) {
        return;
    }
    for (size_t i = 0; i < MIN(sample->count, MOST_TITLES); i++) {
        if (csv_filled_width(&sample->rows[i]) > 1) {
            sample->header = i;
            return;
        }
    }
}

static void sample_fini(struct sample *sample)
{
    for (size_t i = 0; i < SAMPLE_ROWS; i++) {
        csv_row_fini(&sample->rows[i]);
    }
}

bool header_is_of_dump(const struct csv_row *header)
{
    size_t column;
    return csv_filled_width(header) == 2 && column_name_find(header, "key", &column) == 1 &&
           column_name_find(header, "value", &column) == 1;
}

/* It has a column that the user named, or it is about to be compared with the table's names. */
static bool is_confirmed(const struct import_spec *spec, const struct csv_row *header)
{
    const char *names[] = {spec->key, spec->value};
    size_t column;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (names[i] != NULL && look_of(slice_of_text(names[i])) == LOOK_TEXT &&
            column_name_find(header, names[i], &column) > 0) {
            return true;
        }
    }
    return header_is_of_dump(header) ||
           (spec->table_columns != NULL &&
            (spec->table_columns->layout == SCHEMA_CSV || schema_is_declared(spec->table_columns)));
}

static bool refuse_choice(const struct csv_row *upper, const struct csv_row *lower,
                          struct error *error)
{
    char other[48] = "--header";
    if (upper->line > 1) {
        snprintf(other, sizeof other, "--skip-lines %" PRIu64, upper->line - 1);
    }
    return fail(error,
                "the header may be line %" PRIu64 ", which starts with \"%.60s\", or line %" PRIu64
                ", which starts with \"%.60s\"; pass %s for the first, or --skip-lines %" PRIu64
                " for the second",
                upper->line, text_show(csv_cell(upper, 0)).text, lower->line,
                text_show(csv_cell(lower, 0)).text, other, lower->line - 1);
}

/* The first title could as well head a single column, or columns that have no names. */
static bool check_titles(const struct sample *sample, struct error *error)
{
    bool is_evident = sample->header == 0 || heads_numbers(sample, sample->header);
    for (size_t i = 1; i <= sample->header; i++) {
        is_evident |= sample->follows_gap[i];
    }
    return is_evident || refuse_choice(&sample->rows[0], &sample->rows[sample->header], error);
}

/* Whether a later row has two of the signs that the table only starts there. */
static bool is_rival(const struct sample *sample, size_t index)
{
    const struct csv_row *header = &sample->rows[sample->header];
    const struct csv_row *row = &sample->rows[index];
    size_t width = csv_filled_width(row);
    if (!has_only_text(row) || width < csv_filled_width(header)) {
        return false;
    }
    if (index == sample->header + 1 && header->count > 0 && csv_cell(header, 0).len > 1 &&
        preamble_starts_as_comment(csv_cell(header, 0))) {
        return true;
    }
    bool is_set_off =
        sample->follows_gap[index] && index + 1 < sample->count && !sample->follows_gap[index + 1];
    return (width > csv_filled_width(header)) + is_set_off + heads_numbers(sample, index) >= 2;
}

static bool check_rivals(const struct sample *sample, struct error *error)
{
    for (size_t i = sample->header + 1; i < sample->count; i++) {
        if (is_rival(sample, i)) {
            return refuse_choice(&sample->rows[sample->header], &sample->rows[i], error);
        }
    }
    return true;
}

/* Three years in a row, or several periods that have plain numbers beneath them. */
static bool is_of_periods(const struct sample *sample)
{
    const struct csv_row *header = &sample->rows[sample->header];
    size_t periods = 0;
    unsigned below = 0;
    for (size_t i = 0; i < header->count; i++) {
        uint64_t year = year_of(csv_cell(header, i));
        if (year != 0 && year_of(csv_cell(header, i + 1)) == year + 1 &&
            year_of(csv_cell(header, i + 2)) == year + 2) {
            return true;
        }
        if (look_of(csv_cell(header, i)) == LOOK_PERIOD) {
            periods++;
            below |= looks_below(sample, sample->header, i);
        }
    }
    return periods > 1 && (below & LOOK_NUMBER) && !(below & LOOK_PERIOD);
}

/* Two different words above numbers alone. One word could stand for a missing number. */
static bool has_names_of_numbers(const struct import_spec *spec, const struct sample *sample)
{
    const struct csv_row *header = &sample->rows[sample->header];
    struct slice first = {0};
    for (size_t i = 0; i < header->count; i++) {
        struct slice cell = text_trim(csv_cell(header, i));
        if (look_of(cell) != LOOK_TEXT || !isalpha((uint8_t)cell.data[0]) ||
            may_be_null(spec, cell) || !has_numbers_below(sample, sample->header, i)) {
            continue;
        }
        if (first.len > 0 && !slice_equal(first, cell)) {
            return true;
        }
        first = cell;
    }
    return false;
}

/* As pandas names columns: 0, 1, 2 and so on, perhaps after an index. Not above integers alone. */
static bool is_counting(const struct sample *sample)
{
    const struct csv_row *header = &sample->rows[sample->header];
    size_t start = look_of(csv_cell(header, 0)) <= LOOK_TEXT;
    bool is_evident = csv_cell(header, 0).len == 0;
    for (size_t i = start; i < header->count; i++) {
        uint64_t number;
        if (!text_parse_u64(csv_cell(header, i), SIZE_MAX, &number) || number != i - start) {
            return false;
        }
        struct slice below = csv_cell(&sample->rows[sample->header + 1], i);
        is_evident |= slice_contains(below, slice_of_text(".")) || look_of(below) == LOOK_TEXT;
    }
    return is_evident && header->count >= start + 3;
}

static bool check_numbers(const struct import_spec *spec, const struct sample *sample,
                          struct error *error)
{
    if (has_names_of_numbers(spec, sample) || is_counting(sample)) {
        return true;
    }
    const struct csv_row *header = &sample->rows[sample->header];
    unsigned doubtful = is_of_periods(sample) ? LOOK_NUMBER : LOOK_NUMBER | LOOK_PERIOD;
    for (size_t i = 0; i < header->count; i++) {
        if ((look_of(csv_cell(header, i)) & doubtful) &&
            looks_below(sample, sample->header, i) != LOOK_TEXT) {
            char skip[48] = "";
            if (header->line > 1) {
                snprintf(skip, sizeof skip, ", with --skip-lines %" PRIu64, header->line - 1);
            }
            return fail(error,
                        "line %" PRIu64 " may be the header or a row, as it has \"%s\"; pass "
                        "--header or --no-header%s",
                        header->line, text_show(csv_cell(header, i)).text, skip);
        }
    }
    return true;
}

/* The first row has only text, and each cell of that is in brackets or above numbers alone. */
static bool check_units(const struct import_spec *spec, const struct sample *sample,
                        struct error *error)
{
    size_t index = sample->header + 1;
    const struct csv_row *row = &sample->rows[index];
    bool is_units = index + 1 < sample->count && row->count > 1 && has_only_text(row);
    size_t units = 0;
    for (size_t i = 0; is_units && i < row->count; i++) {
        struct slice cell = text_trim(csv_cell(row, i));
        if (cell.len > 0 && !may_be_null(spec, cell)) {
            units++;
            is_units =
                cell.data[0] == '[' || cell.data[0] == '(' || has_numbers_below(sample, index, i);
        }
    }
    return !is_units || units == 0 || !heads_numbers(sample, index) ||
           fail(error,
                "line %" PRIu64 " may have the units of the columns; pass --units-row to leave it "
                "out, or --header if it is data",
                row->line);
}

/*
 * Semicolons are the delimiter where the decimal mark is a comma. There 1.200 is rather a thousand
 * and more, and a mapper would read it as 1.2. A number such as 0.5 shows that points are decimal.
 */
static bool check_points(const struct importer *importer, const struct sample *sample,
                         struct error *error)
{
    const struct conversion *said = importer->spec.conversion;
    if (importer->dialect.delimiter != ';' ||
        (said != NULL && (said->notation.has_decimal_comma || said->notation.thousands.len > 0))) {
        return true;
    }
    struct slice doubtful = {0};
    uint64_t line = 0;
    for (const struct csv_row *row = sample->rows; row < sample->rows + sample->count; row++) {
        for (size_t i = 0; i < row->count; i++) {
            struct slice cell = text_trim(csv_cell(row, i));
            double number;
            if (!slice_contains(cell, slice_of_text(".")) || !number_text_read_f64(cell, &number)) {
                continue;
            }
            if (!notation_has_thousands_points(cell)) {
                return true;
            }
            if (line == 0) {
                doubtful = cell;
                line = row->line;
            }
        }
    }
    return line == 0 || fail(error,
                             "line %" PRIu64 " has \"%s\" among semicolons; pass --thousands . if "
                             "the point marks thousands, or --thousands , if it marks decimals",
                             line, text_show(doubtful).text);
}

/* Gives the number of titles above the header. */
static bool locate(const struct importer *importer, size_t *titles, struct error *error)
{
    struct sample sample;
    sample_init(&sample, importer);
    *titles = sample.header;
    bool ok = importer->spec.has_header ||
              is_confirmed(&importer->spec, &sample.rows[sample.header]) ||
              ((preamble_is_stated(importer) || check_rivals(&sample, error)) &&
               check_titles(&sample, error) && check_numbers(&importer->spec, &sample, error));
    ok = ok && (importer->spec.has_header || importer->spec.has_units_row ||
                check_units(&importer->spec, &sample, error));
    ok = ok && check_points(importer, &sample, error);
    sample_fini(&sample);
    return ok;
}

/* A delimiter at the end of each line makes no column, unless a row has a cell after it. */
static void set_widths(struct importer *importer)
{
    const struct csv_row *header = &importer->header;
    importer->named_width = csv_filled_width(header);
    importer->width = importer->spec.has_header ? header->count : importer->named_width;
    struct lines preview = lines_preview(&importer->lines);
    struct csv_row row = {0};
    struct error ignored;
    while (importer->width < header->count &&
           csv_read_row(&preview, importer->dialect, &row, &ignored) && row.count > 0) {
        size_t filled = csv_filled_width(&row);
        importer->width = MAX(importer->width, MIN(filled, header->count));
    }
    csv_row_fini(&row);
}

static bool skip_units(struct importer *importer, struct error *error)
{
    struct csv_row *row = &importer->row;
    return csv_read_row(&importer->lines, importer->dialect, row, error) &&
           (row->count == 0 || has_only_text(row) ||
            fail(error, "line %" PRIu64 " has a number, so it is no row of units; drop --units-row",
                 row->line));
}

bool header_read(struct importer *importer, struct error *error)
{
    const struct import_spec *spec = &importer->spec;
    if (spec->no_header) {
        importer->named_width = importer->width = dialect_width(importer, spec->short_rows);
        struct sample sample;
        sample_init(&sample, importer);
        bool ok = check_points(importer, &sample, error);
        sample_fini(&sample);
        return ok;
    }
    struct csv_row *header = &importer->header;
    size_t titles;
    if (!locate(importer, &titles, error)) {
        return false;
    }
    for (size_t i = 0; i <= titles; i++) {
        if (!csv_read_row(&importer->lines, importer->dialect, header, error)) {
            return false;
        }
        if (i < titles) {
            importer_note(importer, "line %" PRIu64 " is taken for a title and left out: \"%s\"",
                          header->line, text_show(csv_cell(header, 0)).text);
        }
    }
    if (header->count == 0) {
        return fail(error, "it has no header row");
    }
    if (spec->has_units_row && !skip_units(importer, error)) {
        return false;
    }
    set_widths(importer);
    if (importer->width == 1 && !spec->has_header && !is_confirmed(spec, header)) {
        importer_note(importer,
                      "line %" PRIu64 " is taken for the header of a single column: \"%s\"; if it "
                      "is data, pass --no-header",
                      header->line, text_show(csv_cell(header, 0)).text);
    }
    return true;
}
