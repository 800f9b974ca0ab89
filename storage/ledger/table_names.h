/* What the ledger has of tables. storage/catalog/names.h gives it its meaning. */
#pragma once

#include "storage/ledger/ledger.h"

bool ledger_table_by_name(struct ledger *ledger, struct slice name, struct table_entry *entry,
                          struct error *error);
bool ledger_table_by_number(struct ledger *ledger, uint32_t number, struct table_entry *entry,
                            struct error *error);
/* Appends a `struct table_entry` for each table that has a name, by rising number. */
bool ledger_list_named_tables(struct ledger *ledger, struct buffer *entries, struct error *error);
/* Raises `number` until the ledger has no entry for it. */
bool ledger_skip_known_tables(struct ledger *ledger, int64_t *number, struct error *error);

/* Durably. Any other table loses the name. An empty name is none. */
bool ledger_name_table(struct ledger *ledger, uint32_t number, struct slice name, bool is_made,
                       struct error *error);
/* Makes the table and its name outlast its files; and makes them end with those again. */
bool ledger_keep_table(struct ledger *ledger, uint32_t number, struct error *error);
bool ledger_release_table(struct ledger *ledger, uint32_t number, struct error *error);
/* For a table that was removed: lets its last job leave the history. */
bool ledger_forget_last_job(struct ledger *ledger, uint32_t number, struct error *error);
bool ledger_forget_table(struct ledger *ledger, uint32_t number, struct error *error);
