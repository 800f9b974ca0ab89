/* Finds two keys of CSV or JSON that spell one number or time in two ways, as 1.5 and 1.50 do. */
#pragma once

#include "storage/write/draft.h"

/*
 * Fails with ERROR_DUPLICATE_KEY if a key of the finished draft has a twin there, or in the draft's
 * table if it `joins` that. The keys are text that reads as `type`.
 */
bool twin_keys_check(struct draft *draft, enum column_type type, bool joins, struct error *error);
