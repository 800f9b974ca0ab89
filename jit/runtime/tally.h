/*
 * Adds up the rows of a block a column at a time, before the row aggregator sees them.
 *
 * A key's cell is a dictionary's code or an integer in a narrow range, so the key is a place in an
 * array, and needs no hashing. The groups stay there for as long as those codes and ranges hold.
 */
#pragma once

#include "api/common/records/schema.h"
#include "jit/runtime/block.h"

void tally_init(const struct schema *declared);
/* Opens the block's queue for rows like this one, unless a cell of theirs could be refused. */
void tally_open(const struct lane *const *lanes);

/* These are for between two records. */

/* Takes in the queue, and closes it. */
void tally_end_block(void);
/* Before the lane's codes change their meaning. */
void tally_let_go(const struct lane *lane);
/* Passes all groups on. */
void tally_flush(void);
