/* What the files of this folder share. Only table_commit applies a write. */
#pragma once

#include "storage/interface/commit.h"

bool small_write_apply(struct small_write *write, bool syncs, struct error *error);
bool bulk_write_apply(struct commit *commit, struct error *error);

/* Puts "table NAME " before a message of columns_join. */
bool misfit_name_table(struct catalog *catalog, struct table *table, struct error *error);
/* Adds the record, the table and the mend to the cause that fit_check gave. */
bool misfit_explain(struct catalog *catalog, struct table *table, const struct fit *fit,
                    const char *record, bool is_load, struct error *error);
