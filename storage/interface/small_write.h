/* Changes of one table that are gathered in memory, and that table_commit applies all or not at
 * all. */
#pragma once

#include "storage/catalog/catalog.h"
#include "storage/catalog/keys.h"
#include "storage/write/batch.h"
#include "storage/write/fit.h"

/* It may not move. Only `keys` is for its user, and has the table's columns. */
struct small_write {
    struct keys keys;
    struct catalog *catalog;
    struct fit fit;
    struct batch batch;
};

/*
 * Borrows the table. Until small_write_fini, which is needed even if this fails, no bulk write is
 * committed there, so its columns can only widen.
 */
bool small_write_init(struct small_write *write, struct catalog *catalog, struct table *table,
                      struct error *error);
void small_write_fini(struct small_write *write);

/* Keeps all other writes out as well, for one that depends on a read. */
void small_write_hold(struct small_write *write);
/* Widens the table's columns, in the same step, by those that the records were made for. */
bool small_write_widen(struct small_write *write, const struct schema *columns,
                       struct error *error);

/* These take stored keys (keys_find). The first passes the merge operator, the second does not. */
bool small_write_put(struct small_write *write, struct slice key, struct slice value,
                     struct error *error);
bool small_write_set(struct small_write *write, struct slice key, struct slice value,
                     struct error *error);
void small_write_delete(struct small_write *write, struct slice key);
/* Deletes the first `limit` records of the range, which it narrows and borrows. It holds writes. */
bool small_write_delete_range(struct small_write *write, struct range *range, uint64_t limit,
                              struct error *error);

/*
 * Commits writes to several tables, in their order, so that no backup has only some. If one fails,
 * those before it stay.
 */
bool small_write_commit_all(struct small_write *writes, size_t count, bool syncs,
                            struct error *error);
