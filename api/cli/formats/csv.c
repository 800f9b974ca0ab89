#include "api/cli/formats/csv.h"

#include <inttypes.h>

#include "api/common/base/scan.h"
#include "api/common/base/text.h"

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

void csv_end_cell(struct csv_row *row)
{
    row->ends = memory_reserve(row->ends, &row->capacity, row->count + 1, sizeof *row->ends);
    row->ends[row->count++] = row->bytes.len;
}

size_t csv_filled_width(const struct csv_row *row)
{
    size_t width = row->count;
    while (width > 0 && text_trim(csv_cell(row, width - 1)).len == 0) {
        width--;
    }
    return width;
}

const char *csv_escape_hint(const struct csv_row *row, struct csv_dialect dialect)
{
    bool may_need =
        !dialect.backslashes && slice_contains(buffer_slice(&row->bytes), slice_of_text("\\"));
    return may_need ? "; if a backslash escapes the next character, use --backslashes" : "";
}

struct reader {
    struct csv_dialect dialect;
    struct lines *lines;
    struct csv_row *row;
    /* What is left of the current line. */
    struct slice rest;
    bool has_quoted_text;
};

static bool next_line(struct reader *reader, struct error *error)
{
    return lines_next(reader->lines, &reader->rest, error) &&
           lines_check_utf8(reader->lines, reader->rest, error);
}

/* Adds the line break to the cell. `rest` has no data if the cell cannot go on. */
static bool continue_cell(struct reader *reader, struct error *error)
{
    buffer_append_text(&reader->row->bytes, reader->lines->had_return ? "\r\n" : "\n");
    if (!next_line(reader, error)) {
        return false;
    }
    if (reader->row->bytes.len > LINES_MAX_BYTES) {
        reader->rest = slice_of(NULL, 0);
    }
    return true;
}

/* From just after the backslash. \N is how MySQL and PostgreSQL write null. */
static bool read_escape(struct reader *reader, struct error *error)
{
    static const char letters[] = "0bfnrtvZ";
    static const char bytes[] = "\0\b\f\n\r\t\v\x1A";
    if (reader->rest.len == 0) {
        return continue_cell(reader, error) &&
               (reader->rest.data != NULL ||
                fail(error, "line %" PRIu64 " ends in a backslash", reader->lines->number));
    }
    const char *letter = memchr(letters, reader->rest.data[0], sizeof letters - 1);
    if (reader->rest.data[0] != 'N') {
        buffer_append(&reader->row->bytes,
                      slice_of(letter != NULL ? &bytes[letter - letters] : reader->rest.data, 1));
    }
    reader->rest = slice_after(reader->rest, 1);
    return true;
}

/* Adds the text up to `stop`, which is passed and sets `found`, or else up to the line's end. */
static bool read_until(struct reader *reader, char stop, bool *found, struct error *error)
{
    struct slice *rest = &reader->rest;
    if (!reader->dialect.backslashes) {
        size_t len = rest->len;
        struct slice piece = slice_cut(rest, stop);
        buffer_append(&reader->row->bytes, piece);
        *found = piece.len < len;
        return true;
    }
    *found = false;
    while (rest->len > 0 && !*found) {
        char byte = rest->data[0];
        *rest = slice_after(*rest, 1);
        *found = byte == stop;
        if (!*found && byte != '\\') {
            buffer_append_byte(&reader->row->bytes, (uint8_t)byte);
        } else if (!*found && !read_escape(reader, error)) {
            return false;
        }
    }
    return true;
}

/* From just after the opening quote to just after the closing one. */
static bool read_quoted(struct reader *reader, struct error *error)
{
    for (;;) {
        bool has_quote;
        if (!read_until(reader, '"', &has_quote, error)) {
            return false;
        }
        if (has_quote && !slice_starts_with(reader->rest, slice_of_text("\""))) {
            return true;
        }
        if (has_quote) {
            buffer_append_byte(&reader->row->bytes, '"');
            reader->rest = slice_after(reader->rest, 1);
            continue;
        }
        if (!continue_cell(reader, error)) {
            return false;
        }
        if (reader->rest.data == NULL) {
            return fail(error,
                        "line %" PRIu64 " opens a quote that is never closed; if quotes are "
                        "ordinary text in this file, use --no-quotes%s",
                        reader->row->line, csv_escape_hint(reader->row, reader->dialect));
        }
    }
}

/* Sets `more` if a delimiter follows the cell. */
static bool read_cell(struct reader *reader, bool *more, struct error *error)
{
    struct csv_dialect dialect = reader->dialect;
    while (dialect.skips_spaces && slice_starts_with(reader->rest, slice_of_text(" "))) {
        reader->rest = slice_after(reader->rest, 1);
    }
    size_t before = reader->row->bytes.len;
    bool quoted = dialect.quotes && slice_starts_with(reader->rest, slice_of_text("\""));
    if (!quoted) {
        return read_until(reader, dialect.delimiter, more, error);
    }
    reader->rest = slice_after(reader->rest, 1);
    if (!read_quoted(reader, error)) {
        return false;
    }
    reader->row->quoted++;
    reader->has_quoted_text |= reader->row->bytes.len > before;
    size_t len = reader->rest.len;
    struct slice piece = slice_cut(&reader->rest, dialect.delimiter);
    *more = piece.len < len;
    return text_trim(piece).len == 0 ||
           fail(error,
                "line %" PRIu64 " has text after a closing quote; write a quote inside "
                "quotes as \"\", or use --no-quotes%s",
                reader->lines->number, csv_escape_hint(reader->row, dialect));
}

static bool read_cells(struct reader *reader, struct error *error)
{
    struct csv_row *row = reader->row;
    for (bool more = true; more;) {
        if (!read_cell(reader, &more, error)) {
            return false;
        }
        if (row->count == MAX_CELLS) {
            return fail(error, "line %" PRIu64 " has more than %d cells", row->line, MAX_CELLS);
        }
        csv_end_cell(row);
    }
    return true;
}

bool csv_read_row(struct lines *lines, struct csv_dialect dialect, struct csv_row *row,
                  struct error *error)
{
    for (;;) {
        struct reader reader = {.dialect = dialect, .lines = lines, .row = row};
        row->count = row->quoted = 0;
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
        bool is_blank = text_trim(reader.rest).len == 0;
        if (!read_cells(&reader, error)) {
            return false;
        }
        row->is_empty = !reader.has_quoted_text && csv_filled_width(row) == 0;
        bool is_blank_line = row->count == 1 && is_blank;
        if (!row->is_empty || (dialect.gives_empty_rows && !is_blank_line)) {
            return true;
        }
    }
}
