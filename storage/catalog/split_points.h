/* Split points for a client, who will give them back as bounds. */
#pragma once

#include "storage/catalog/keys.h"

/*
 * Appends up to parts - 1 bounds that cut the range into parts of about equal size. On a table with
 * a typed key they are keys that it has, in the order of their values. `keys` has a snapshot.
 */
bool split_points_find(const struct keys *keys, const struct range *range, size_t parts,
                       struct slice_list *points, struct error *error);
