/* Keeps a number or a time from being taken for bytes, on a table whose keys have no known type. */
#pragma once

#include "storage/catalog/keys.h"

/* Fails if a bound reads as such a value, and as that would plainly mean other keys than `range`.
 */
bool doubtful_bounds_check(const struct keys *keys, const struct bounds *bounds,
                           const struct range *range, struct error *error);
