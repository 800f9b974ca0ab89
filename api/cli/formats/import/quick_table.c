/*
 * The short cut for CSV and TSV. Most rows are already as csv_row_write_cell would write their
 * cells, but perhaps for the delimiter. Those need no splitting and joining.
 */
#include <ctype.h>

#include "api/cli/formats/import/quick.h"
#include "api/cli/formats/import/totals.h"
#include "api/common/base/scan.h"
#include "api/common/records/csv_row.h"

/*
 * Whether the line has as many cells as it should, of which none needs quotes or has them: so no
 * quote, comma or control character in a cell, and no space at either end of one.
 */
static bool is_bare_row(struct slice line, char delimiter, size_t width)
{
    size_t cells = 1;
    unsigned faults = 0;
    /* These are about the byte before the current 16. A row's ends count as delimiters. */
    unsigned after_delimiter = 1;
    unsigned after_space = 0;
    for (size_t at = 0; at < line.len && faults == 0; at += SCAN_BYTES) {
        __m128i bytes = scan_load(line.data + at);
        unsigned present = scan_first(line.len - at);
        unsigned delimiters = scan_equal(bytes, delimiter) & present;
        unsigned spaces = scan_equal(bytes, ' ') & present;
        unsigned unusual = scan_controls(bytes) | scan_equal(bytes, '"') | scan_equal(bytes, ',');
        faults |= unusual & present & ~delimiters;
        faults |= spaces & (delimiters << 1 | after_delimiter);
        faults |= delimiters & (spaces << 1 | after_space);
        after_delimiter = delimiters >> (SCAN_BYTES - 1);
        after_space = spaces >> (SCAN_BYTES - 1);
        for (; delimiters != 0; delimiters &= delimiters - 1) {
            cells++;
        }
    }
    bool is_blank = line.len < cells;
    return faults == 0 && cells == width && !is_blank && line.data[line.len - 1] != ' ';
}

/* Cells are short, so this is quicker than memchr. Gives the length if the byte is not there. */
static size_t find_byte(struct slice text, char wanted)
{
    for (size_t at = 0; at < text.len; at += SCAN_BYTES) {
        unsigned found = scan_equal(scan_load(text.data + at), wanted);
        if (found != 0) {
            size_t place = at + (size_t)__builtin_ctz(found);
            return MIN(place, text.len);
        }
    }
    return text.len;
}

/* The cell must exist. */
static struct slice bare_cell(struct slice line, char delimiter, size_t index)
{
    for (size_t i = 0; i < index; i++) {
        line = slice_after(line, find_byte(line, delimiter) + 1);
    }
    return slice_of(line.data, find_byte(line, delimiter));
}

static struct slice with_commas(struct slice line, char delimiter, struct buffer *scratch)
{
    if (delimiter == ',') {
        return line;
    }
    scratch->len = 0;
    char *out = buffer_extend(scratch, line.len + SCAN_BYTES);
    __m128i difference = _mm_set1_epi8((char)(delimiter ^ ','));
    for (size_t at = 0; at < line.len; at += SCAN_BYTES) {
        __m128i bytes = scan_load(line.data + at);
        __m128i delimiters = _mm_cmpeq_epi8(bytes, _mm_set1_epi8(delimiter));
        bytes = _mm_xor_si128(bytes, _mm_and_si128(delimiters, difference));
        _mm_storeu_si128((__m128i *)(out + at), bytes);
    }
    return slice_of(out, line.len);
}

/* A row repeats the header if their cells, run together, are the same. */
static bool may_repeat_header(const struct importer *importer, size_t cell_bytes,
                              struct slice start)
{
    struct slice header = buffer_slice(&importer->header.bytes);
    return cell_bytes == header.len && slice_starts_with(header, start);
}

static bool read_bare_row(struct importer *importer, struct slice line,
                          struct import_record *record)
{
    char delimiter = importer->dialect.delimiter;
    size_t cell_bytes = line.len - (importer->width - 1);
    if (cell_bytes == importer->header.bytes.len &&
        may_repeat_header(importer, cell_bytes, bare_cell(line, delimiter, 0))) {
        return false;
    }
    if (importer->key_column != IMPORT_NO_COLUMN) {
        record->key = bare_cell(line, delimiter, importer->key_column);
    }
    record->value = importer->value_column != IMPORT_NO_COLUMN
                        ? bare_cell(line, delimiter, importer->value_column)
                        : with_commas(line, delimiter, &importer->value_text);
    return true;
}

struct cell {
    /* As it is in the line, and without the quotes around it. */
    struct slice whole;
    struct slice inner;
    /* The quotes in it, each of which is written twice. */
    size_t quotes;
};

/* Finds the cell at the start of `rest`. Declines one that does not end with its closing quote. */
static bool find_cell(struct slice rest, char delimiter, struct cell *cell)
{
    cell->quotes = 0;
    if (rest.len == 0 || rest.data[0] != '"') {
        cell->whole = cell->inner = slice_of(rest.data, find_byte(rest, delimiter));
        return true;
    }
    for (size_t end = 1;; end++) {
        end += find_byte(slice_after(rest, end), '"') + 1;
        if (end > rest.len) {
            return false;
        }
        if (end == rest.len || rest.data[end] != '"') {
            cell->whole = slice_of(rest.data, end);
            cell->inner = slice_of(rest.data + 1, end - 2);
            return end == rest.len || rest.data[end] == delimiter;
        }
        cell->quotes++;
    }
}

/* For a row on one line, whatever its cells hold. They are not copied before they are joined. */
static bool read_row_by_cells(struct importer *importer, struct slice line,
                              struct import_record *record)
{
    struct buffer *joined = &importer->value_text;
    bool joins = importer->value_column == IMPORT_NO_COLUMN;
    struct slice start = {0};
    size_t cell_bytes = 0;
    bool is_filled = false;
    size_t at = 0;
    joined->len = 0;
    for (size_t i = 0; i < importer->width; i++) {
        struct cell cell;
        if (at > line.len ||
            !find_cell(slice_after(line, at), importer->dialect.delimiter, &cell)) {
            return false;
        }
        at += cell.whole.len + 1;
        cell_bytes += cell.inner.len - cell.quotes;
        is_filled |= cell.inner.len > 0 && (uint8_t)cell.inner.data[0] > ' ';
        if (cell.quotes > 0 && (i == importer->key_column || i == importer->value_column)) {
            return false;
        }
        start = i == 0 && cell.quotes == 0 ? cell.inner : start;
        record->key = i == importer->key_column ? cell.inner : record->key;
        record->value = i == importer->value_column ? cell.inner : record->value;
        if (joins && i > 0) {
            buffer_append_byte(joined, ',');
        }
        if (joins && cell.quotes > 0) {
            buffer_append(joined, cell.whole);
        } else if (joins) {
            csv_row_write_cell(joined, cell.inner, ',', false);
        }
    }
    if (at != line.len + 1 || !is_filled || may_repeat_header(importer, cell_bytes, start)) {
        return false;
    }
    if (joins) {
        record->value = buffer_slice(joined);
    }
    return true;
}

bool quick_table_read(struct importer *importer, struct slice line, struct import_record *record)
{
    struct csv_dialect dialect = importer->dialect;
    if (dialect.delimiter != ',' && dialect.delimiter != '\t' &&
        (!ispunct((unsigned char)dialect.delimiter) || dialect.delimiter == '"')) {
        return false;
    }
    if (importer->order != NULL || (dialect.backslashes && find_byte(line, '\\') < line.len)) {
        return false;
    }
    /* A byte-order mark may start the header of a file that was appended. */
    if (line.len == 0 || line.data[0] == '\xEF' ||
        totals_may_be_line(line, dialect.delimiter, importer->named_width)) {
        return false;
    }
    if (is_bare_row(line, dialect.delimiter, importer->width)) {
        return read_bare_row(importer, line, record);
    }
    return dialect.quotes && !dialect.skips_spaces && read_row_by_cells(importer, line, record);
}
