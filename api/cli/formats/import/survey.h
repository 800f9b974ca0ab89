/* What kinds of cell each column of a file has had, from which its type follows. */
#pragma once

#include "api/common/base/arena.h"
#include "api/common/records/name_index.h"
#include "api/common/records/numeral.h"

/* The kinds that only JSON has, beside those of enum numeral_kind. */
enum {
    SURVEY_BOOL = 32,
    /* An object or an array. */
    SURVEY_NESTED = 64
};

/* A zeroed one has seen nothing. It takes either rows or members. */
struct survey {
    /* For each column, the bits of its cells' kinds. */
    struct buffer kinds;
    /* Rows: the columns from this one on are all text, and need no look. */
    size_t open_width;
    struct slice *cells;
    struct arena room;

    /* Members: their names, in the order of their first appearance. */
    struct schema members;
    struct name_index index;
    size_t next_member;
    /* They are beyond a schema's limits. */
    bool has_overflowed;
};

/* Leaves it zeroed. */
void survey_fini(struct survey *survey);

/* A row of `width` cells as csv_row_write_cell writes them, with SCAN_BYTES readable bytes after
 * it. */
void survey_add_row(struct survey *survey, struct slice row, size_t width);
/* `kinds` is 0 for a null. */
void survey_add_member(struct survey *survey, struct slice name, unsigned kinds);
/* Adds what was seen in a later part of the same file. */
void survey_merge(struct survey *survey, const struct survey *later);

/* Gives `column` the narrowest type that holds all cells of column number `index` exactly. */
void survey_set_type(const struct survey *survey, size_t index, struct column *column);
