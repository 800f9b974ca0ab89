/* Point reads: the value of one key, now or in a snapshot. */
#pragma once

#include "storage/read/snapshot.h"
#include "storage/tables/table.h"

/* `snapshot` and `value` may be NULL. */
bool table_get(struct table *table, const struct snapshot *snapshot, struct slice key,
               struct buffer *value, bool *found, struct error *error);

/*
 * For a thread that others wait for. True only if the key has a value that is not empty, and it
 * could be read without the disk or a merge. A table that proves slow is spared these for a while.
 */
bool table_get_quickly(struct table *table, struct slice key, struct buffer *value);
