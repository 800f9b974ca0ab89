/*
 * The names of tables. A name is reserved with a number before its table is made, and holds only
 * from then on. So the commit that makes the table also makes the name, and a failed job leaves
 * none.
 */
#pragma once

#include "storage/catalog/catalog.h"

/* If there is no such table, the error suggests names. */
bool names_find(struct catalog *catalog, struct slice name, uint32_t *id, struct error *error);
bool names_reserve(struct catalog *catalog, struct slice name, uint32_t *id, bool *is_new,
                   struct error *error);
/* An empty name takes the table's away. */
bool names_rename(struct catalog *catalog, uint32_t id, struct slice name, struct error *error);
/* Truncates the table, which keeps its name. */
bool names_truncate(struct catalog *catalog, uint32_t id, struct error *error);

/* The tables that exist or have a name that holds, as rising uint32. */
bool names_list_tables(struct catalog *catalog, struct buffer *ids, struct error *error);
/* Fails for a number that was made for a name, and now has neither that nor a table. */
bool names_check_not_dropped(struct catalog *catalog, const struct table_entry *entry,
                             struct error *error);

struct table_label {
    char text[TABLE_NAME_SIZE];
};

/* For a message: its name, reserved or not, or else its number. */
struct table_label names_label(struct catalog *catalog, uint32_t id);
