/* Conversions that make the record a bad one if they fail: yak_i64, yak_f64, yak_time, yak_row. */
#pragma once

#include "api/common/records/row.h"

/*
 * For yak_row: the text as a cell of a column that is neither text nor bytes. A blank one is null.
 * `origin` is that of scratch.h. The cell may point into `text` or `room`.
 */
struct cell strict_cell(const struct column *column, struct slice text, enum column_type origin,
                        struct arena *room);
/* The same for a number, which must keep its value. */
struct cell strict_number(const struct column *column, struct cell number, struct arena *room);
