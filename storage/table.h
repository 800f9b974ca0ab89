/* One acquired table: point reads, compaction, and the marker that commits leave in it. */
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

/* True only if the key has a value that is not empty and could be read without the disk. */
bool table_get_from_memory(struct table *table, struct slice key, struct buffer *value);

bool table_compact(struct table *table, struct slice first, struct slice last, struct error *error);

/*
 * Jobs commit to a table in turns. A turn lasts until the ledger has the outcome, because the next
 * commit overwrites the marker that proves it.
 */
void table_take_commit_turn(struct table *table);
void table_end_commit_turn(struct table *table);
/* The APID of the last job that committed to the table, or 0. */
bool table_last_commit(struct table *table, uint64_t *apid, struct error *error);
