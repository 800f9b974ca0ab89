/*
 * Finds the groups of a block's rows without hashing. Each key column is an axis, of codes or of
 * integers in a narrow range, so a key is a place in an array. The groups stay for as long as the
 * axes hold, and then go on to the row aggregator. Where no axes would do, each row goes on alone.
 */
#pragma once

#include "api/common/records/schema.h"
#include "jit/combine/group_sums.h"
#include "jit/runtime/block.h"

/* Borrows the schema. */
void grid_init(const struct schema *declared);

/* One key column of a block's rows. */
struct key_column {
    /* NULL if the mapper has computed them. */
    const struct lane *lane;
    struct numbers numbers;
};

/* Takes the key columns in their order. It may flush, so nothing of the block is added before. */
struct group_sums *grid_find_groups(struct key_column *keys, size_t count, uint32_t *groups);
/* Once the block has been added, with the same keys. */
void grid_end_block(const struct key_column *keys, size_t count);

/* These two are for between blocks. */

/* Before the lane's codes change their meaning. */
void grid_let_go(const struct lane *lane);
/* Passes all groups on. */
void grid_flush(void);
