/* One table that the caller has acquired from the store: its settings, and compaction. */
#pragma once

#include "api/common/records/range.h"
#include "storage/tables/store.h"

uint32_t table_id(const struct table *table);
bool table_exists(const struct table *table);
/* For a table that does not exist, those that a write would create it with. */
struct settings table_settings(struct table *table);

/* Makes the next write change table_info's `changed_ns`, however soon it comes. */
void table_watch_for_change(struct table *table);
/* RocksDB's guess, which counts a key once for each file that has it. The table exists. */
uint64_t table_estimate_records(struct table *table);

bool table_compact(struct table *table, struct slice first, struct slice last, struct error *error);
