/*
 * Keeps appends from growing a value past the store's limit, without a read for every append.
 *
 * A table has some headroom: bytes that any of its keys could take. Each write uses up as much as
 * it could add to one key. When none is left, it is measured afresh from the sizes that the files
 * note. Only if that does not yield enough are the write's keys read.
 */
#pragma once

#include "storage/rocks/rocks.h"
#include "storage/tables/table.h"

/* For a key that a client writes. A longer one that a table has can be read, copied and deleted. */
bool value_limit_check_key(struct slice key, struct error *error);
/* For one value or operand by itself. */
bool value_limit_check(const struct table *table, struct slice key, size_t len,
                       struct error *error);

/* With the write lock held: uses up headroom. If there was too little, call one of the next two. */
bool value_limit_take(struct table *table, uint64_t growth);

/*
 * The caller has the write lock alone. No key grows by more than `growth`; those in `cleared`,
 * unless it is NULL, are deleted first.
 */
bool value_limit_admit_batch(struct table *table, rocksdb_writebatch_t *batch, uint64_t growth,
                             const struct range *cleared, struct error *error);
bool value_limit_admit_files(struct table *table, const rocksdb_options_t *options,
                             const char *const *paths, size_t count, uint64_t growth,
                             const struct range *cleared, struct error *error);
