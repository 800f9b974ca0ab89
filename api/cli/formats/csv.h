/*
 * Rows of CSV and TSV. A quote is special only at the start of a cell, and must then be closed just
 * before a delimiter. libcsv has no such mode: it either refuses `5" nail` or, after a stray quote,
 * joins the following rows into one cell without a word.
 */
#pragma once

#include "api/cli/formats/lines.h"

struct csv_dialect {
    char delimiter;
    bool quotes;
    /* Spaces at the start of a cell belong to the delimiter, as in `a, "b"`. */
    bool skips_spaces;
    /* A backslash escapes what follows it, in quotes or not. */
    bool backslashes;
    /* Only blank lines are passed over, and not rows such as `,,` or `""`. */
    bool gives_empty_rows;
};

/* A zeroed row is ready for use. */
struct csv_row {
    struct buffer bytes;
    /* Where each cell ends in `bytes`. */
    size_t *ends;
    size_t count;
    size_t capacity;
    /* Where it starts. */
    uint64_t line;
    /* Its cells are all blank, and no blank is in quotes. */
    bool is_empty;
    /* How many of its cells are in quotes. */
    size_t quoted;
};

void csv_row_fini(struct csv_row *row);
/* Empty past the row's last cell. */
struct slice csv_cell(const struct csv_row *row, size_t index);
/* Makes a cell of the bytes after the last one. */
void csv_end_cell(struct csv_row *row);
/* The cells up to the last that is not blank. */
size_t csv_filled_width(const struct csv_row *row);

/* For the end of an error message: points to --backslashes if the row may need that, else "". */
const char *csv_escape_hint(const struct csv_row *row, struct csv_dialect dialect);

/* Passes over blank rows. row->count is 0 after the last. */
bool csv_read_row(struct lines *lines, struct csv_dialect dialect, struct csv_row *row,
                  struct error *error);
