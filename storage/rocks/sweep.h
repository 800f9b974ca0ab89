/*
 * Spares a table the sweep while there is nothing to sweep.
 *
 * When a snapshot is released, RocksDB rewrites every older file that has nothing beneath it and
 * still has sequence numbers, in case the snapshot kept dead records there. Ingested files all have
 * such a number (ingestion.cpp), so each would be written twice. But it takes a compaction to carry
 * dead records to the bottom. So there are no sweeps until a database has started one.
 */
#pragma once

#include <rocksdb/c.h>

#ifdef __cplusplus
extern "C" {
#endif

/* For the database that will be opened with `options`. Free it after closing that. */
struct sweep *sweep_new(rocksdb_options_t *options);
void sweep_free(struct sweep *sweep);

/* A snapshot that is released in any other way starts no sweep. */
void sweep_release_snapshot(const struct sweep *sweep, rocksdb_t *db,
                            const rocksdb_snapshot_t *snapshot);

#ifdef __cplusplus
}
#endif
