/* Makes a table's columns true of records that were never checked against them. */
#pragma once

#include "storage/tables/table.h"

/*
 * For a table that has just been opened, before anyone uses it. Format 2 took any put, so the
 * columns of its CSV and JSON tables are widened once, to text if need be.
 */
void refit_earlier_format(struct table *table);
/*
 * For a reserved table without operands, which is about to get this operator. Columns that its old
 * one hid come back only if all records fit them. A created table is refused the loss of its own.
 */
bool refit_for_operator(struct table *table, enum merge_operator op, struct error *error);
