/* Moves finished SST files into a database, around the faults that RocksDB has there. */
#pragma once

#include <rocksdb/c.h>

#ifdef __cplusplus
extern "C" {
#endif

/* For the options of every database that will ingest, before disk_guard_new. */
void ingestion_prepare(rocksdb_options_t *options);

/*
 * All files go in as one step, and must have been synced. Where they overlap, the later ones are
 * newer. Gives NULL, or a problem for rocks_check.
 */
char *ingestion_run(rocksdb_t *db, const char *const *paths, size_t count);

#ifdef __cplusplus
}
#endif
