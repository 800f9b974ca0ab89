/* The rows that reports and spreadsheets put beneath their data, such as `Total,,1200`. */
#pragma once

#include "api/cli/formats/csv.h"

/* What the latest row was, apart from those that have too few cells filled to tell. */
enum totals_ending {
    TOTALS_NO_ROW,
    TOTALS_AT_DATA,
    TOTALS_AT_TOTAL,
};

enum totals_kind {
    TOTALS_DATA,
    /* So few cells are filled that it may be data, or go on from a footnote. */
    TOTALS_SPARSE,
    /* Its first cell that is filled is a label such as "Total", and a later one is a number. */
    TOTALS_LABELLED,
    /* As "Total sales", "Average" or a footnote. Among other rows, these are rather data. */
    TOTALS_DOUBTFUL,
};

/* `width` is the number of columns that have a name. */
enum totals_kind totals_kind_of(const struct csv_row *row, size_t width);
/* A quick test of a row's text, which is true for the last two kinds and for few others. */
bool totals_may_be_line(struct slice line, char delimiter, size_t width);
