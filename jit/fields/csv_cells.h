/* Splits a stored row of CSV. A quote is special only at the start of a cell, as in a load. */
#pragma once

#include "api/base/slice.h"

enum {
    CSV_SPARE_CELLS = 65
};

#define CSV_BAD_QUOTES SIZE_MAX

/*
 * Returns how many cells the row has, or CSV_BAD_QUOTES. The first `wanted` are filled in, and
 * point into the row or into brief scratch. `cells` has room for CSV_SPARE_CELLS more.
 */
size_t csv_cells_split(struct slice row, struct slice *cells, size_t wanted);
