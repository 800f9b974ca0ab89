/* What the keeper does with one table; see keeper.h. */
#pragma once

#include "storage/tables/keeper.h"

/* No chore is done for less. */
#define CHORES_SLACK_BYTES (2 * MIB)

bool chores_may_be_due(const struct care *care, const struct database *database);
/* Does those of `care->tended` that are due. False if it should be looked at again. */
bool chores_do(struct care *care, enum merge_operator op);
