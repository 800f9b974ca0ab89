/* The rows of CSV and TSV: picks the columns, checks each row, and gives it as plain CSV. */
#include <inttypes.h>

#include "api/cli/formats/import/column_name.h"
#include "api/cli/formats/import/dialect.h"
#include "api/cli/formats/import/header.h"
#include "api/cli/formats/import/totals.h"
#include "api/common/base/text.h"
#include "api/common/records/csv_row.h"

/* `name` is NULL if none was given, though one is needed. */
static bool refuse_column(const struct importer *importer, const char *name, struct error *error)
{
    struct buffer names = {0};
    for (size_t i = 0; i < MIN(importer->header.count, 20); i++) {
        buffer_printf(&names, "%s%.40s", i > 0 ? ", " : "",
                      text_show(csv_cell(&importer->header, i)).text);
    }
    if (importer->spec.no_header) {
        buffer_printf(&names, "the columns 1 to %zu", importer->width);
    }
    if (name == NULL) {
        import_ask_for_key(buffer_text(&names), error);
    } else if (importer->spec.no_header) {
        error_set(error, ERROR_GENERAL,
                  "there is no column \"%s\"; without a header, give a number "
                  "from 1 to %zu%s",
                  text_show(slice_of_text(name)).text, importer->width,
                  import_several_keys_hint(name));
    } else {
        error_set(error, ERROR_GENERAL,
                  "line %" PRIu64 ", the header, has no column \"%s\"; it has %s%s",
                  importer->header.line, text_show(slice_of_text(name)).text, buffer_text(&names),
                  import_several_keys_hint(name));
    }
    buffer_fini(&names);
    return false;
}

/* By name, or else by number from 1. */
static bool find_column(const struct importer *importer, const char *name, size_t *column,
                        struct error *error)
{
    size_t matches = column_name_find(&importer->header, name, column);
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
    return importer->width == 2 && header_is_of_dump(&importer->header);
}

bool import_table_open(struct importer *importer, struct error *error)
{
    const struct import_spec *spec = &importer->spec;
    importer->key_column = importer->value_column = IMPORT_NO_COLUMN;
    if (!dialect_find(importer, error) || !header_read(importer, error)) {
        return false;
    }
    importer->value_width = importer->width;
    importer->dialect.gives_empty_rows = true;
    importer->doubts_quotes =
        spec->format == FORMAT_TSV && importer->width > 1 && !is_dump(importer);
    size_t column;
    bool has_key_column =
        !spec->numbers_rows && column_name_find(&importer->header, "key", &column) > 0;
    if (!has_key_column) {
        importer->spec.key = import_choose_key(spec, SCHEMA_CSV);
    }
    const char *key = spec->key != NULL ? spec->key : has_key_column ? "key" : NULL;
    if (key == NULL && spec->needs_keys) {
        return refuse_column(importer, NULL, error);
    }
    if (key != NULL && !find_column(importer, key, &importer->key_column, error)) {
        return false;
    }
    /* A whole row is never a number, so then other columns do not stand in the way. */
    bool has_value_column =
        column_name_find(&importer->header, "value", &column) > 0 &&
        (byte_form_is_number(spec->value_form) ||
         (has_key_column && is_dump(importer) && column != importer->key_column));
    const char *value = spec->value != NULL ? spec->value : has_value_column ? "value" : NULL;
    return (value == NULL || find_column(importer, value, &importer->value_column, error)) &&
           import_columns_open(importer, error);
}

static struct slice cell_of_value(const struct importer *importer, size_t column)
{
    size_t cell = importer->order != NULL ? importer->order[column] : column;
    if (cell == IMPORT_NO_COLUMN) {
        return slice_of("", 0);
    }
    return cell < importer->width ? csv_cell(&importer->row, cell)
                                  : importer->folder_values.items[cell - importer->width];
}

/* The row as plain CSV, so that a mapper sees the same whatever the file's dialect was. */
static struct slice join_cells(struct importer *importer)
{
    struct buffer *text = &importer->value_text;
    text->len = 0;
    for (size_t i = 0; i < importer->value_width; i++) {
        buffer_append(text, slice_of(",", i > 0));
        csv_row_write_cell(text, cell_of_value(importer, i), ',', false);
    }
    return buffer_slice(text);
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

static bool check_width(const struct importer *importer, struct error *error)
{
    const struct csv_row *row = &importer->row;
    size_t filled = csv_filled_width(row);
    bool is_short = row->count < importer->named_width && !importer->spec.short_rows;
    if (!is_short && filled <= importer->width) {
        return true;
    }
    if (!is_short && filled <= importer->header.count) {
        return fail(error,
                    "line %" PRIu64 " has a cell in column %zu, which has no name; --header keeps "
                    "such columns",
                    row->line, filled);
    }
    const char *hint = "";
    if (is_short) {
        hint = "; --short-rows would leave the rest empty";
    } else if (importer->records == 0 && !importer->spec.no_header) {
        hint = "; if the header is further down, --skip-lines leaves out what is above it";
    }
    return fail(error, "line %" PRIu64 " has %zu cell%s, but %s %zu; it starts with \"%.40s\"%s%s",
                row->line, row->count, row->count == 1 ? "" : "s",
                importer->spec.no_header ? "other rows have" : "the header has",
                MAX(importer->width, importer->header.count), text_show(csv_cell(row, 0)).text,
                hint, csv_escape_hint(row, importer->dialect));
}

static bool check_row(const struct importer *importer, struct error *error)
{
    const struct csv_row *row = &importer->row;
    if (!check_width(importer, error)) {
        return false;
    }
    if (importer->doubts_quotes && importer->lines.number > row->line &&
        has_rows_in_quotes(importer)) {
        return fail(error,
                    "line %" PRIu64 " opens a quote that ends on line %" PRIu64 ", though each of "
                    "these lines looks like a row; use --no-quotes if they are rows, or --format "
                    "csv if they are one",
                    row->line, importer->lines.number);
    }
    bool repeats_header = !importer->spec.no_header && importer->width > 1 &&
                          slice_equal(text_without_bom(buffer_slice(&row->bytes)),
                                      buffer_slice(&importer->header.bytes));
    return !repeats_header || is_dump(importer) ||
           fail(error, "line %" PRIu64 " repeats the header; remove it", row->line);
}

/* Programs mark such a row with "". A spreadsheet pads with those only if it quotes every cell. */
static bool is_row_of_nulls(const struct importer *importer)
{
    const struct csv_row *row = &importer->row;
    bool quotes_all =
        row->quoted == row->count && importer->header.quoted == importer->header.count;
    return importer->key_column == IMPORT_NO_COLUMN &&
           (importer->width == 1 ? row->count == 1 : row->quoted > 0 && !quotes_all);
}

static bool read_row(struct importer *importer, struct error *error)
{
    const struct import_spec *spec = &importer->spec;
    struct csv_row *row = &importer->row;
    while (csv_read_row(&importer->lines, importer->dialect, row, error)) {
        if (row->count == 0) {
            return true;
        }
        if (row->is_empty && !is_row_of_nulls(importer) && !spec->keeps_empty_rows) {
            importer->left_out.empty++;
            continue;
        }
        enum totals_kind kind = totals_kind_of(row, importer->named_width);
        if (kind >= TOTALS_LABELLED && (spec->totals == IMPORT_TOTALS_KEEP || is_dump(importer))) {
            kind = TOTALS_DATA;
        }
        if (kind == TOTALS_LABELLED && spec->totals == IMPORT_TOTALS_SKIP) {
            importer->left_out.totals++;
            continue;
        }
        if (kind != TOTALS_SPARSE) {
            importer->ending = kind == TOTALS_DATA ? TOTALS_AT_DATA : TOTALS_AT_TOTAL;
        }
        return true;
    }
    return false;
}

static bool convert_row(struct importer *importer, struct error *error)
{
    if (importer->converter == NULL) {
        return true;
    }
    struct csv_row written = importer->row;
    importer->row = importer->written;
    importer->written = written;
    return converter_read_row(importer->converter, &written, &importer->row, error) ||
           fail(error, "line %" PRIu64 ": %s", written.line, error->message);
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
    if (!*found || !check_row(importer, error) || !convert_row(importer, error)) {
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
