/* yak_row: checks a row against the declared columns, and hands it to the output. */
#pragma once

#include "api/common/records/schema.h"

/* Borrows the schema. After output_init. */
void rows_init(const struct schema *declared, bool allows_bad_records);
