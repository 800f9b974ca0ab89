/*
 * The block of a stripe's rows that is being mapped, as the inlined code sees it. The compiler
 * gives each call of yak_field a site, which is bound to a lane once in each block. After that, the
 * field and its number are a few loads.
 */
#pragma once

#include <yakjob/fields.h>

#include "api/common/records/vector.h"

/* One column's part of the block. */
struct lane {
    /* Its words are the cells of an i64 column. */
    bool has_integers;
    bool has_reals;
    /* Those of its dictionary, whose texts are the fields as they are; NULL if it has none. */
    const uint32_t *offsets;
    const char *texts;
    /* 0 for a null. */
    const int64_t *marks;
    int64_t words[VECTOR_BLOCK];
    double reals[VECTOR_BLOCK];
};

struct field_site {
    /* Both are NULL unless it is bound. The name is at an address whose text cannot change. */
    const char *name;
    const struct lane *lane;
};

enum site_flag {
    SITE_HAS_CONSTANT_NAME = 1,
    SITE_WANTS_REALS = 2,
    /* Beside its conversions and yak_row, the mapper tests if it is null or empty. */
    SITE_WANTS_NULL = 4,
    /* It does anything else with it. */
    SITE_WANTS_TEXT = 8,
};

enum {
    ROW_QUEUE_COLUMNS = 16
};

/* Rows that yak_row was given in this block, which are added up when it ends (tally.h). */
struct row_queue {
    uint32_t count;
    /* 0 while it is closed. */
    uint32_t limit;
    /* Each cell is either from the lane at this address, or a number of one of these kinds. */
    uintptr_t sources[ROW_QUEUE_COLUMNS];
    uint32_t kinds_taken[ROW_QUEUE_COLUMNS];
    uint16_t places[VECTOR_BLOCK];
    struct {
        uint8_t kinds[VECTOR_BLOCK];
        uint64_t words[VECTOR_BLOCK];
    } numbers[ROW_QUEUE_COLUMNS];
};

struct block {
    /* False for a record, and in any callback but yak_map. */
    bool has_row;
    /* Of that row in the lanes. */
    uint32_t place;
    struct row_queue queue;
};

extern struct block yakrt_block;

/* What the worker gives the inlined code. */

/* NULL if the field must be read by yak_field. */
const struct lane *yakrt_bind(struct field_site *site, const char *name, unsigned flags);
struct yak_text yakrt_lane_text(const struct lane *lane);
/* For a row that the queue has not taken. A cell that has a lane may lack its text. */
void yakrt_row(struct yak_cell *cells, const struct lane *const *lanes, size_t count);
