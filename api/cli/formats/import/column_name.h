/* Finding a column by the name that a user gave. */
#pragma once

#include "api/cli/formats/csv.h"
#include "api/common/records/schema.h"

/* In any letter case of any alphabet, and with any blanks around them. */
bool column_name_equal(struct slice a, struct slice b);
/* How many of the header's cells have this name; `column` gets the first. */
size_t column_name_find(const struct csv_row *header, const char *name, size_t *column);
/* Adds a later file's new columns, unless it also lacks some, as it may then have renamed them. */
void column_name_add_new(struct schema *all, const struct schema *own);
