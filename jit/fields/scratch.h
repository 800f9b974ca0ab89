/* Room for the texts that the mapper is given. Nothing in it moves, and all is freed at once. */
#pragma once

#include "api/common/base/arena.h"

/* The address that a mapper gets for an empty cell without quotes, which is null in a row. */
extern const char csv_cells_null[];
/* For Rust, which copies its texts. */
#define CSV_NULL_TEST_NAME "yak.is_null_cell"
bool csv_cells_is_null(const char *data);

/* A zeroed one is empty. */
struct scratch {
    struct arena room;
    uint64_t moment;
};

/* What was taken at another moment is freed first. A null text stays null, and so does a null cell
 * of CSV. */
struct slice scratch_copy(struct scratch *scratch, uint64_t moment, struct slice text);

/* The same for texts that last until the next record, value or callback. */
struct arena *scratch_brief(void);
char *scratch_take_brief(size_t size);
struct slice scratch_copy_brief(struct slice text);
