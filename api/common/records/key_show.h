/* A record's key as a message names it. */
#pragma once

#include "api/common/base/text.h"
#include "api/common/records/schema.h"

/*
 * A phrase such as `row 4`, `key "ann"`, `key 7` or `key ("OSL", 2024-03-04T00:00:00Z, null)`. A
 * key that the columns do not explain is shown as escaped bytes. `schema` may be NULL.
 */
struct shown key_show(const struct schema *schema, struct slice key);
/* The same without the word "key", for a list. */
struct shown key_show_alone(const struct schema *schema, struct slice key);
/* Appends the text form of a schema with only as much of this one as key_show needs. */
void key_show_print_columns(const struct schema *schema, struct buffer *out);
