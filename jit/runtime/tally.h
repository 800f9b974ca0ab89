/* Adds up the rows that yak_row queued in a block, a column at a time, into the groups of grid.h.
 */
#pragma once

#include "api/common/records/schema.h"
#include "jit/runtime/block.h"

void tally_init(const struct schema *declared);
/* Opens the block's queue for rows like this one, unless a cell of theirs could be refused. */
void tally_open(const struct lane *const *lanes);
/* Between two records: takes in the queue, and closes it. */
void tally_end_block(void);
