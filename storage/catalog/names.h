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

/*
 * These two are refused unless the table has the name `expected`, if that is not empty, and while a
 * job writes the table. A drop is also refused while one reads it.
 */
bool names_drop(struct catalog *catalog, uint32_t id, struct slice expected, struct error *error);
/* An empty name takes the table's away. */
bool names_rename(struct catalog *catalog, uint32_t id, struct slice expected, struct slice name,
                  struct error *error);
/* Removes a reserved table's files. It keeps its name, and its entry says that it was made. */
bool names_truncate(struct catalog *catalog, struct table *table, struct error *error);

/* store_reserve, with the table's name in its error. */
struct table *names_take_table(struct catalog *catalog, uint32_t id, uint64_t apid,
                               struct error *error);

/* The tables that exist or have a name that holds, as rising uint32. */
bool names_list_tables(struct catalog *catalog, struct buffer *ids, struct error *error);

/*
 * For a job that has claimed the table: gives its entry, unless it has been dropped or lacks the
 * name `expected`. If the job writes the table, the name stays as it is from then on.
 */
bool names_check_claimed(struct catalog *catalog, uint32_t id, struct slice expected,
                         struct table_entry *entry, struct error *error);
/* Keeps a late write from making a table without a name under the number of a dropped one. */
creation_check names_check_creation;

struct table_label {
    char text[TABLE_NAME_SIZE];
};

/* For a message: its name, reserved or not, or else its number. */
struct table_label names_label(struct catalog *catalog, uint32_t id);
struct table_label names_label_of(const struct table *table);
