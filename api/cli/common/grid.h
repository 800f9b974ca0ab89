/* Lists for people, whose columns are as wide as their content. */
#pragma once

#include "api/common/base/buffer.h"

struct grid_column {
    const char *heading;
    /* The least width; negative for text that starts at the left. */
    int width;
};

/* Zero it and set the first two members. */
struct grid {
    const struct grid_column *columns;
    size_t count;
    struct slice_list cells;
};

/* Adds the next cell, row by row. It is escaped. */
__attribute__((format(printf, 2, 3))) void grid_add(struct grid *grid, const char *format, ...);
/* Adds a time in milliseconds since 1970 as this machine's date and time; NULL is a dash. */
void grid_add_date(struct grid *grid, const char *milliseconds);
/* Prints the headings and the rows. */
void grid_print(const struct grid *grid);
void grid_fini(struct grid *grid);
