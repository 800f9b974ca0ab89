/* yak_row: checks a row against the declared columns, and hands it to the output. */
#pragma once

#include "api/common/records/cell.h"
#include "api/common/records/schema.h"

/* Borrows the schema. After output_init. */
void rows_init(const struct schema *declared, bool allows_bad_records);

/*
 * Takes a group that has been added up: its key cells at their places among the columns, and its
 * numbers in the row aggregator's next slot. The rest is as group_sums_take gives it.
 */
void rows_add_group(const struct cell *cells, uint64_t *slot, uint32_t nulls, bool is_plain);
