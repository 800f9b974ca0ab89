/* The key columns of a declared row, one at a time. Both take the cell off `rest`. */
#pragma once

#include "api/common/records/cell.h"

/* The cell has its type already. `scratch` has room for the whole key, so earlier cells stay valid.
 */
bool row_key_decode_cell(const struct column *column, struct slice *rest, struct buffer *scratch,
                         struct cell *cell);
/* For a cell that is not null, and has no NUL if it is text. */
bool row_key_skip_cell(const struct column *column, struct slice *rest);
