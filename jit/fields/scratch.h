/* Room for the texts that the mapper is given. Nothing in it moves, and all is freed at once. */
#pragma once

#include "api/common/base/slice.h"

/* A zeroed one is empty. */
struct scratch {
    struct scratch_block *blocks;
    size_t used;
    uint64_t moment;
};

/* What was taken at another moment is freed first. Never NULL. */
char *scratch_take(struct scratch *scratch, uint64_t moment, size_t size);
/* A null text stays null, and so does a null cell of CSV. */
struct slice scratch_copy(struct scratch *scratch, uint64_t moment, struct slice text);

/* The same for texts that last until the next record, value or callback. */
char *scratch_take_brief(size_t size);
struct slice scratch_copy_brief(struct slice text);
