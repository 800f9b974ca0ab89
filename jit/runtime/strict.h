/* Conversions that make the record a bad one if they fail: yak_i64, yak_f64, yak_time, yak_row. */
#pragma once

#include "api/common/records/row.h"

/* For yak_row: the text as a cell of a column of numbers or times. A blank one is null. */
struct cell strict_cell(const struct column *column, struct slice text);
