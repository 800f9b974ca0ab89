/*
 * A commit that changes a table's operator cannot write the settings file in the same step. So the
 * new settings wait in a file of their own, with the job's APID. The next opening of the table
 * takes them if its commit marker has that APID, and else drops them.
 */
#pragma once

#include "storage/tables/store.h"

/* The caller has reserved the table. If this succeeds, it commits and then concludes. */
bool next_settings_save(struct table *table, const struct settings *settings, uint64_t apid,
                        struct error *error);
/* Reopens the table if the commit has succeeded, and returns whether it has. */
bool next_settings_conclude(struct table *table, bool has_committed);
/* For table_load, before it opens a table that exists. It may change table->settings. */
bool next_settings_load(struct table *table, struct error *error);
/*
 * Renames or removes the file, if the disk kept next_settings_load from that. It must succeed
 * before the marker or the settings file changes again.
 */
bool next_settings_settle(struct table *table, struct error *error);
