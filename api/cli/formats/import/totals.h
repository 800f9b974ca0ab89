/* The rows that reports and spreadsheets put beneath their data, such as `Total,,1200`. */
#pragma once

#include "api/cli/formats/csv.h"

/* What the latest row was, footnotes apart. */
enum totals_ending {
    TOTALS_NO_ROW,
    TOTALS_AT_DATA,
    TOTALS_AT_TOTAL,
};

/* Whether its first cell that is filled is such a label, and a later one is a number. */
bool totals_is_row(const struct csv_row *row);
/* A quick test of a row's text, which is true for all of those and few others. */
bool totals_may_be_line(struct slice line, char delimiter);
