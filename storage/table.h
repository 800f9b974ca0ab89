/* One acquired table: point reads and compaction. */
#pragma once

#include "storage/range.h"
#include "storage/store.h"

struct snapshot;

uint32_t table_id(const struct table *table);
bool table_exists(const struct table *table);
/* For a table that does not exist, those that a write would create it with. */
struct settings table_settings(struct table *table);

/* `snapshot` and `value` may be NULL. */
bool table_get(struct table *table, const struct snapshot *snapshot, struct slice key,
               struct buffer *value, bool *found, struct error *error);

/*
 * For a thread that others wait for. True only if the key has a value that is not empty, and it
 * could be read without the disk or a merge. A table that proves slow is spared these for a while.
 */
bool table_get_quickly(struct table *table, struct slice key, struct buffer *value);

bool table_compact(struct table *table, struct slice first, struct slice last, struct error *error);
