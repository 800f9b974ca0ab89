/* A stored row of CSV. A quote is special only at the start of a cell, as in a load. */
#pragma once

#include "api/common/base/arena.h"
#include "api/common/base/buffer.h"

enum {
    CSV_SPARE_CELLS = 65
};

#define CSV_BAD_QUOTES SIZE_MAX

/* The address of the empty text that csv_row_split gives for two quotes. */
extern const char csv_row_empty_text[];

/*
 * Returns how many cells the row has, or CSV_BAD_QUOTES. The first `wanted` are filled in, and
 * point into the row or into `room`. `cells` has space for CSV_SPARE_CELLS more.
 */
size_t csv_row_split(struct slice row, struct slice *cells, size_t wanted, struct arena *room);

/* An empty cell is null, unless it is in quotes and its column can hold an empty string. */
static inline bool csv_row_is_null(struct slice cell, bool holds_strings)
{
    return cell.len == 0 && !(holds_strings && cell.data == csv_row_empty_text);
}

/* Quotes the cell if it needs that, or if `always`. */
void csv_row_write_cell(struct buffer *out, struct slice cell, char delimiter, bool always);
