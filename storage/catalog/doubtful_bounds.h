/* Keeps a deletion from taking a number for bytes, on a table whose keys have no known type. */
#pragma once

#include "storage/catalog/keys.h"

/* Fails if a bound is decimal digits, and as a number would plainly mean other keys than `range`.
 */
bool doubtful_bounds_check(const struct keys *keys, const struct bounds *bounds,
                           const struct range *range, struct error *error);
