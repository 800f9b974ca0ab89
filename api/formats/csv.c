#include "api/formats/csv.h"

#include <inttypes.h>

#include "api/base/text.h"
#include "api/formats/scan.h"

enum {
    MAX_CELLS = 65536
};

void csv_row_fini(struct csv_row *row)
{
    buffer_fini(&row->bytes);
    free(row->ends);
    *row = (struct csv_row){0};
}

struct slice csv_cell(const struct csv_row *row, size_t index)
{
    if (index >= row->count) {
        return slice_of("", 0);
    }
    size_t start = index > 0 ? row->ends[index - 1] : 0;
    return slice_after(slice_of(row->bytes.data, row->ends[index]), start);
}

size_t csv_filled_width(const struct csv_row *row)
{
    size_t width = row->count;
    while (width > 0 && text_trim(csv_cell(row, width - 1)).len == 0) {
        width--;
    }
    return width;
}

struct reader {
    struct lines *lines;
    struct csv_row *row;
    /* What is left of the current line. */
    struct slice rest;
    /* A line break inside quotes was "\r\n". */
    bool has_return;
    bool has_quoted_text;
};

static bool next_line(struct reader *reader, struct error *error)
{
    return lines_next(reader->lines, &reader->rest, error) &&
           lines_check_utf8(reader->lines, reader->rest, error);
}

/* From just after the opening quote to just after the closing one. */
static bool read_quoted(struct reader *reader, struct error *error)
{
    struct buffer *bytes = &reader->row->bytes;
    for (;;) {
        size_t len = reader->rest.len;
        struct slice piece = slice_cut(&reader->rest, '"');
        buffer_append(bytes, piece);
        if (piece.len < len && !slice_starts_with(reader->rest, slice_of_text("\""))) {
            return true;
        }
        if (piece.len < len) {
            buffer_append_byte(bytes, '"');
            reader->rest = slice_after(reader->rest, 1);
            continue;
        }
        reader->has_return |= reader->lines->had_return;
        buffer_append_text(bytes, reader->lines->had_return ? "\r\n" : "\n");
        if (!next_line(reader, error)) {
            return false;
        }
        if (reader->rest.data == NULL || bytes->len > LINES_MAX_BYTES) {
            return fail(error,
                        "line %" PRIu64 " opens a quote that is never closed; if quotes are "
                        "ordinary text in this file, use --no-quotes",
                        reader->row->line);
        }
    }
}

/* Sets `more` if a delimiter follows the cell. */
static bool read_cell(struct reader *reader, struct csv_dialect dialect, bool *more,
                      struct error *error)
{
    while (dialect.skips_spaces && slice_starts_with(reader->rest, slice_of_text(" "))) {
        reader->rest = slice_after(reader->rest, 1);
    }
    size_t before = reader->row->bytes.len;
    bool quoted = dialect.quotes && slice_starts_with(reader->rest, slice_of_text("\""));
    if (quoted) {
        reader->rest = slice_after(reader->rest, 1);
        if (!read_quoted(reader, error)) {
            return false;
        }
        reader->has_quoted_text |= reader->row->bytes.len > before;
    }
    size_t len = reader->rest.len;
    struct slice piece = slice_cut(&reader->rest, dialect.delimiter);
    *more = piece.len < len;
    if (!quoted) {
        buffer_append(&reader->row->bytes, piece);
    }
    return !quoted || text_trim(piece).len == 0 ||
           fail(error,
                "line %" PRIu64 " has text after a closing quote; write a quote inside "
                "quotes as \"\", or use --no-quotes",
                reader->lines->number);
}

/* In a file whose rows end in "\r\n", that is how a plain line break inside a cell was saved. */
static void drop_returns(struct csv_row *row)
{
    char *bytes = row->bytes.data;
    size_t kept = 0;
    for (size_t cell = 0, at = 0; cell < row->count; cell++) {
        for (size_t end = row->ends[cell]; at < end; at++) {
            bytes[kept] = bytes[at];
            kept += !(bytes[at] == '\r' && at + 1 < end && bytes[at + 1] == '\n');
        }
        row->ends[cell] = kept;
    }
    row->bytes.len = kept;
}

static bool read_cells(struct reader *reader, struct csv_dialect dialect, struct error *error)
{
    struct csv_row *row = reader->row;
    for (bool more = true; more;) {
        if (!read_cell(reader, dialect, &more, error)) {
            return false;
        }
        if (row->count == MAX_CELLS) {
            return fail(error, "line %" PRIu64 " has more than %d cells", row->line, MAX_CELLS);
        }
        row->ends = memory_reserve(row->ends, &row->capacity, row->count + 1, sizeof *row->ends);
        row->ends[row->count++] = row->bytes.len;
    }
    if (reader->has_return && reader->lines->first_had_return) {
        drop_returns(row);
    }
    return true;
}

bool csv_read_row(struct lines *lines, struct csv_dialect dialect, struct csv_row *row,
                  struct error *error)
{
    for (;;) {
        struct reader reader = {.lines = lines, .row = row};
        row->count = 0;
        row->bytes.len = 0;
        /* An empty cell then still has an address, which tells it from no cell. */
        buffer_text(&row->bytes);
        if (!next_line(&reader, error)) {
            return false;
        }
        row->line = lines->number;
        if (reader.rest.data == NULL) {
            return true;
        }
        if (!read_cells(&reader, dialect, error)) {
            return false;
        }
        if (reader.has_quoted_text || csv_filled_width(row) > 0) {
            return true;
        }
    }
}

static bool needs_quotes(struct slice cell, char delimiter)
{
    if (scan_is_plain(cell, delimiter)) {
        return cell.len > 0 && (cell.data[0] == ' ' || cell.data[cell.len - 1] == ' ');
    }
    for (size_t i = 0; i < cell.len; i++) {
        char byte = cell.data[i];
        if (byte == delimiter || byte == '"' || byte == '\n' || byte == '\r') {
            return true;
        }
    }
    return text_trim(cell).len != cell.len;
}

void csv_write_cell(struct buffer *out, struct slice cell, char delimiter, bool always)
{
    if (!always && !needs_quotes(cell, delimiter)) {
        buffer_append(out, cell);
        return;
    }
    buffer_append_byte(out, '"');
    while (cell.len > 0) {
        size_t len = cell.len;
        struct slice piece = slice_cut(&cell, '"');
        buffer_append(out, piece);
        if (piece.len < len) {
            buffer_append_text(out, "\"\"");
        }
    }
    buffer_append_byte(out, '"');
}
