/* CSV and TSV as people save them: finds the delimiter and the header, then picks the columns. */
#include <inttypes.h>
#include <locale.h>
#include <wchar.h>

#include "api/base/text.h"
#include "api/formats/import/importer.h"
#include "api/formats/import/preamble.h"
#include "api/formats/scan.h"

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

static char own_delimiter(const struct importer *importer)
{
    return importer->spec.format == FORMAT_TSV ? '\t' : ',';
}

/*
 * How many of the first rows speak for the delimiter. Below a single cell, another than the
 * format's own is rather the punctuation of one column: in TSV always, and in CSV before a space.
 */
static size_t count_support(const struct importer *importer, char delimiter)
{
    struct csv_dialect dialect = importer->dialect;
    dialect.delimiter = delimiter;
    struct shape shape = measure(importer, dialect);
    bool is_punctuation = shape.starts_single && delimiter != own_delimiter(importer) &&
                          (importer->spec.format == FORMAT_TSV || is_spaced(importer, dialect));
    return is_punctuation ? 0 : shape.rows;
}

static bool find_delimiter(struct importer *importer, struct error *error)
{
    struct csv_dialect *dialect = &importer->dialect;
    char declared = preamble_take_delimiter(importer);
    dialect->delimiter = importer->spec.delimiter != 0 ? importer->spec.delimiter : declared;
    if (!importer->spec.no_header) {
        preamble_skip_comments(importer, dialect->delimiter);
    }
    if (dialect->delimiter != 0) {
        return true;
    }
    /* The format's own delimiter comes first, and wins if no other does better. */
    const char *candidates = importer->spec.format == FORMAT_TSV ? "\t,;|" : ",;\t|";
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

/* NULL if it is not text. The caller frees it. */
static wchar_t *widen(struct slice text)
{
    wchar_t *wide = memory_new(text.len + 1, sizeof *wide);
    if (mbsnrtowcs(wide, &text.data, text.len, text.len, &(mbstate_t){0}) == (size_t)-1) {
        free(wide);
        return NULL;
    }
    return wide;
}

/* In any letter case, of any alphabet. */
static bool is_same_name(struct slice a, struct slice b)
{
    locale_t utf8 = a.len > 0 && b.len > 0 ? newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL) : NULL;
    if (utf8 == NULL) {
        return text_equal_nocase(a, b);
    }
    locale_t before = uselocale(utf8);
    wchar_t *wide_a = widen(a);
    wchar_t *wide_b = widen(b);
    bool same = wide_a != NULL && wide_b != NULL && wcscasecmp(wide_a, wide_b) == 0;
    free(wide_a);
    free(wide_b);
    uselocale(before);
    freelocale(utf8);
    return same;
}

/* How many cells have this name; `column` gets the first. */
static size_t find_named(const struct csv_row *row, const char *name, size_t *column)
{
    size_t matches = 0;
    for (size_t i = row->count; i-- > 0;) {
        if (is_same_name(text_trim(csv_cell(row, i)), text_trim(slice_of_text(name)))) {
            *column = i;
            matches++;
        }
    }
    return matches;
}

/* A wrong guess would lose a row or load a title's header as data, so a doubt is told of. */
static void note_doubtful_header(const struct importer *importer)
{
    if (importer->width == 1 && importer->spec.key == NULL && importer->spec.value == NULL) {
        importer_note(importer,
                      "line %" PRIu64 " is taken for the header of a single column: \"%s\"",
                      importer->header.line, text_show(csv_cell(&importer->header, 0)).text);
        return;
    }
    struct slice first = csv_cell(&importer->header, 0);
    if (first.len > 1 && preamble_starts_as_comment(first)) {
        importer_note(importer,
                      "line %" PRIu64 " is taken for the header; if it is a comment, remove it",
                      importer->header.line);
    }
    for (size_t i = 0; i < importer->width; i++) {
        struct slice cell = text_trim(csv_cell(&importer->header, i));
        if (preamble_is_number(cell)) {
            importer_note(importer,
                          "line %" PRIu64 " is taken for the header, though \"%s\" is a number; "
                          "if it is data, pass --no-header",
                          importer->header.line, text_show(cell).text);
            return;
        }
    }
}

/* A title has only its first cell filled, above a table of several columns. */
static bool read_header(struct importer *importer, struct error *error)
{
    struct csv_row *header = &importer->header;
    preview_wide_row(importer, importer->dialect, header);
    bool is_one_column = header->count == 0 || measure(importer, importer->dialect).width == 1;
    while (csv_read_row(&importer->lines, importer->dialect, header, error)) {
        if (header->count == 0 || is_one_column || csv_filled_width(header) > 1) {
            importer->width = csv_filled_width(header);
            note_doubtful_header(importer);
            return true;
        }
        if (header->line > SAMPLE_ROWS) {
            return fail(error, "no line up to line %d has a header of several columns",
                        SAMPLE_ROWS);
        }
        bool may_be_header = header->line == 1 && header->count == 1 &&
                             importer->dialect.delimiter != own_delimiter(importer);
        importer_note(importer, "line %" PRIu64 " is taken for a title and left out: \"%s\"%s",
                      header->line, text_show(csv_cell(header, 0)).text,
                      may_be_header ? "; if it heads a single column, pass --delimiter ," : "");
    }
    return false;
}

static bool refuse_column(const struct importer *importer, const char *name, struct error *error)
{
    struct buffer names = {0};
    for (size_t i = 0; i < MIN(importer->header.count, 20); i++) {
        buffer_printf(&names, "%s%.40s", i > 0 ? ", " : "",
                      text_show(csv_cell(&importer->header, i)).text);
    }
    if (importer->spec.no_header) {
        error_set(error, ERROR_GENERAL,
                  "there is no column \"%s\"; without a header, give a number "
                  "from 1 to %zu",
                  text_show(slice_of_text(name)).text, importer->width);
    } else {
        error_set(error, ERROR_GENERAL,
                  "line %" PRIu64 ", the header, has no column \"%s\"; it has %s",
                  importer->header.line, text_show(slice_of_text(name)).text, buffer_text(&names));
    }
    buffer_fini(&names);
    return false;
}

/* By name, or else by number from 1. */
static bool find_column(const struct importer *importer, const char *name, size_t *column,
                        struct error *error)
{
    size_t matches = find_named(&importer->header, name, column);
    if (matches > 0) {
        return matches == 1 ||
               fail(error, "line %" PRIu64 " has %zu columns named \"%s\"; give a number",
                    importer->header.line, matches, text_show(slice_of_text(name)).text);
    }
    uint64_t number;
    if (!text_parse_u64(slice_of_text(name), importer->width, &number) || number == 0) {
        return refuse_column(importer, name, error);
    }
    *column = number - 1;
    return true;
}

static bool is_dump(const struct importer *importer)
{
    size_t column;
    return importer->width == 2 && find_named(&importer->header, "key", &column) == 1 &&
           find_named(&importer->header, "value", &column) == 1;
}

bool import_table_open(struct importer *importer, struct error *error)
{
    const struct import_spec *spec = &importer->spec;
    importer->dialect.quotes = !spec->no_quotes;
    importer->dialect.backslashes = spec->backslashes;
    importer->key_column = importer->value_column = IMPORT_NO_COLUMN;
    if (!find_delimiter(importer, error)) {
        return false;
    }
    importer->dialect.skips_spaces = is_spaced(importer, importer->dialect);
    if (!spec->no_header && !read_header(importer, error)) {
        return false;
    }
    if (spec->no_header) {
        struct shape shape = measure(importer, importer->dialect);
        importer->width = spec->short_rows ? shape.widest : shape.width;
    } else if (importer->header.count == 0) {
        return fail(error, "it has no header row");
    }
    importer->dialect.gives_empty_rows = true;
    importer->doubts_quotes =
        spec->format == FORMAT_TSV && importer->width > 1 && !is_dump(importer);
    size_t column;
    bool has_key_column = !spec->numbers_rows && find_named(&importer->header, "key", &column) > 0;
    const char *key = spec->key != NULL ? spec->key : has_key_column ? "key" : NULL;
    if (key == NULL && spec->needs_keys) {
        importer->key_column = 0;
    }
    if (key != NULL && !find_column(importer, key, &importer->key_column, error)) {
        return false;
    }
    /* A whole row is never a number, so then other columns do not stand in the way. */
    bool has_value_column =
        find_named(&importer->header, "value", &column) > 0 &&
        (cell_is_number(spec->value_form) ||
         (has_key_column && is_dump(importer) && column != importer->key_column));
    const char *value = spec->value != NULL ? spec->value : has_value_column ? "value" : NULL;
    return (value == NULL || find_column(importer, value, &importer->value_column, error)) &&
           import_columns_open(importer, error);
}

struct slice import_table_joined(struct importer *importer)
{
    struct buffer *text = &importer->value_text;
    if (importer->surveys_rows) {
        memset(buffer_extend(text, SCAN_BYTES), 0, SCAN_BYTES);
        text->len -= SCAN_BYTES;
        survey_add_row(&importer->survey, buffer_slice(text), importer->width);
    }
    return buffer_slice(text);
}

/* The row as plain CSV, so that a mapper sees the same whatever the file's dialect was. */
static struct slice join_cells(struct importer *importer)
{
    struct buffer *text = &importer->value_text;
    text->len = 0;
    for (size_t i = 0; i < importer->width; i++) {
        buffer_append(text, slice_of(",", i > 0));
        size_t cell = importer->order != NULL ? importer->order[i] : i;
        csv_write_cell(text, csv_cell(&importer->row, cell), ',', false);
    }
    return import_table_joined(importer);
}

/* Whether each of the row's lines would be a whole row, if its quotes were ordinary text. */
static bool has_rows_in_quotes(const struct importer *importer)
{
    size_t cells = 0;
    for (size_t i = 0; i < importer->row.count; i++) {
        struct slice cell = csv_cell(&importer->row, i);
        cells++;
        for (size_t at = 0; at < cell.len; at++) {
            if (cell.data[at] == '\n' && cells != importer->width) {
                return false;
            }
            cells =
                cell.data[at] == '\n' ? 1 : cells + (cell.data[at] == importer->dialect.delimiter);
        }
    }
    return cells == importer->width;
}

static bool check_row(const struct importer *importer, struct error *error)
{
    const struct csv_row *row = &importer->row;
    bool is_short = row->count < importer->width && !importer->spec.short_rows;
    if (is_short || csv_filled_width(row) > importer->width) {
        return fail(error, "line %" PRIu64 " has %zu cell%s, but %s %zu%s%s", row->line, row->count,
                    row->count == 1 ? "" : "s",
                    importer->spec.no_header ? "other rows have" : "the header has",
                    importer->width, is_short ? "; --short-rows would leave the rest empty" : "",
                    csv_escape_hint(row, importer->dialect));
    }
    if (importer->doubts_quotes && importer->lines.number > row->line &&
        has_rows_in_quotes(importer)) {
        return fail(error,
                    "line %" PRIu64 " opens a quote that ends on line %" PRIu64 ", though each of "
                    "these lines looks like a row; use --no-quotes if they are rows, or --format "
                    "csv if they are one",
                    row->line, importer->lines.number);
    }
    bool repeats_header =
        !importer->spec.no_header && importer->width > 1 &&
        slice_equal(buffer_slice(&row->bytes), buffer_slice(&importer->header.bytes));
    return !repeats_header || is_dump(importer) ||
           fail(error, "line %" PRIu64 " repeats the header; remove it", row->line);
}

static bool read_row(struct importer *importer, struct error *error)
{
    struct csv_row *row = &importer->row;
    while (csv_read_row(&importer->lines, importer->dialect, row, error)) {
        if (row->count == 0 && importer->empty_rows > 0) {
            importer_note(importer,
                          "rows of empty cells that were left out: %" PRIu64
                          "; --keep-empty-rows would load them",
                          importer->empty_rows);
        }
        if (row->count == 0 || !row->is_empty || importer->spec.keeps_empty_rows) {
            return true;
        }
        importer->empty_rows++;
    }
    return false;
}

bool import_table_next(struct importer *importer, struct import_record *record, bool *found,
                       struct error *error)
{
    const struct csv_row *row = &importer->row;
    if (!read_row(importer, error)) {
        return false;
    }
    *found = row->count > 0;
    importer->line = row->line;
    if (!*found || !check_row(importer, error)) {
        return !*found;
    }
    if (importer->key_column != IMPORT_NO_COLUMN) {
        record->key = csv_cell(row, importer->key_column);
    }
    record->value = importer->value_column != IMPORT_NO_COLUMN
                        ? csv_cell(row, importer->value_column)
                        : join_cells(importer);
    return true;
}
