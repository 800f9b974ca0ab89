/* Follows a dotted path through a JSON value. */
#pragma once

#include "api/common/base/slice.h"
#include "jit/fields/json_tree.h"
#include "jit/protocol/messages.h"

/*
 * A member whose name has dots wins over a path, and a number indexes an array. A name matches
 * exactly or else in any letter case; with `is_spelt`, the first step matches only exactly.
 * Returns NULL if the path leads nowhere, and raises `reached` to how far it led.
 */
const struct json_node *json_path_follow(const struct json_node *root, struct slice path,
                                         bool is_spelt, enum sighting *reached);
