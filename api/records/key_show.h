/* A record's key as a message names it. */
#pragma once

#include "api/base/text.h"
#include "api/records/schema.h"

/*
 * A phrase such as `row 4`, `key "ann"`, `key 7` or `key ("OSL", 2024-03-04T00:00:00Z, null)`. A
 * key that the columns do not explain is shown as escaped bytes. `schema` may be NULL.
 */
struct shown key_show(const struct schema *schema, struct slice key);
