/* A table's columns and what its keys mean. `struct keys` has both from the table's cache. */
#pragma once

#include "storage/catalog/catalog.h"
#include "storage/catalog/keys.h"
#include "storage/read/cursor.h"
#include "storage/write/columns.h"

/* These fill a zeroed schema, which must be finished even if they fail. `snapshot` may be NULL. */
bool table_columns(struct table *table, const struct snapshot *snapshot, struct schema *columns,
                   struct error *error);
/* Those that a job's records must fit: none if the table is empty, unless it was created so. */
bool table_binding_columns(struct table *table, struct schema *columns, struct error *error);

bool table_has_row_numbers(struct table *table, bool *has, struct error *error);
/* It changes with each alter, and only then while the caller keeps the table. */
uint64_t table_alter_count(struct table *table);
/* Fails a job with ERROR_CONFLICT unless that is still `count`. */
bool table_check_alters(struct catalog *catalog, struct table *table, uint64_t count,
                        struct error *error);
/* Of the last job that committed to it, or 0. */
bool table_last_apid(struct table *table, uint64_t *apid, struct error *error);
