/* Splits a stored row of CSV. A quote is special only at the start of a cell, as in a load. */
#pragma once

#include "api/common/base/slice.h"

enum {
    CSV_SPARE_CELLS = 65
};

#define CSV_BAD_QUOTES SIZE_MAX

/*
 * The address that a mapper gets for an empty cell without quotes. Such a cell is null in a row, as
 * it is to the table's other readers, and yet the mapper can treat it as any text.
 */
extern const char csv_cells_null[];
/* The address of the empty text that csv_cells_split gives for two quotes. */
extern const char csv_cells_quoted_empty[];

/* For Rust, which copies its texts. */
#define CSV_NULL_TEST_NAME "yak.is_null_cell"
bool csv_cells_is_null(const char *data);

/*
 * Returns how many cells the row has, or CSV_BAD_QUOTES. The first `wanted` are filled in, and
 * point into the row or into brief scratch. `cells` has room for CSV_SPARE_CELLS more.
 */
size_t csv_cells_split(struct slice row, struct slice *cells, size_t wanted);
