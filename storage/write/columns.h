/* The columns that a table has once it has got more records. docs/protocol.md has the rules. */
#pragma once

#include "api/common/records/schema.h"

bool columns_equal(const struct schema *a, const struct schema *b);
/* Whether a record of the one schema would mean the same in the other. */
bool columns_are_alike(const struct schema *a, const struct schema *b);
/*
 * Widens `present` to describe the added records too, and never turns one of its columns into text.
 * If this fails, `present` is unchanged, and the message goes on from "table 7 ".
 */
bool columns_join(struct schema *present, const struct schema *added, struct error *error);
/* Fails for a zone that this machine does not know, as no reader might. */
bool columns_check_zones(const struct schema *columns, struct error *error);
/* Whether a row can overwrite part of another, rather than only add to it. */
bool columns_keep_last(const struct schema *columns);
