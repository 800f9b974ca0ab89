/*
 * The keys whose versions lie in two neighbouring files of one level, as a compaction can leave
 * them while snapshots keep the versions apart. If the first file has an older range deletion over
 * such a key, RocksDB's Get stops there and gives a wrong value. An iterator is right.
 *
 * A key is noted before its files go live, and stays noted until the database closes. So whoever
 * asks after a Get learns of every file that the Get has seen.
 */
#pragma once

#include <rocksdb/c.h>
#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

struct straddling_keys;

/* For the one database that will be opened with these options, and that it must outlive. */
struct straddling_keys *straddling_keys_new(rocksdb_options_t *options);
void straddling_keys_free(struct straddling_keys *keys);
/* Notes those that the database has as it opens. */
void straddling_keys_find(struct straddling_keys *keys, rocksdb_t *db);
/* It may also say so of a key that lies in one file. */
bool straddling_keys_has(struct straddling_keys *keys, const char *key, size_t len);

#ifdef __cplusplus
}
#endif
