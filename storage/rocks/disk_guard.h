/*
 * Stands between one open database and its folder, and makes a failed write a clean stop.
 *
 * RocksDB reports a failed write or sync, but leaves its record in the write-ahead log or the
 * MANIFEST, where the next opening finds it: a refused write comes back, or files are missed that
 * RocksDB removed as unused. The guard cuts that record off again, and from then on refuses every
 * write. So the folder holds exactly what the database shows its readers.
 */
#pragma once

#include <rocksdb/c.h>
#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

struct disk_guard;
struct sync_mark;

/*
 * For the one database that will be opened with these options, and that it must outlive. It takes
 * the folder's mark, and tells storage/sync/table_logs.h what is written and synced.
 */
struct disk_guard *disk_guard_new(uint32_t table, const char *folder, struct sync_mark *mark,
                                  rocksdb_options_t *options);
void disk_guard_free(struct disk_guard *guard);

/* The only way to write a batch. Gives NULL, or a problem for rocks_check. */
char *disk_guard_write(struct disk_guard *guard, rocksdb_t *db, rocksdb_writebatch_t *batch,
                       bool sync);

/* Whether a write to the folder, or a flush or compaction, has failed. It stays so. */
bool disk_guard_has_failed(const struct disk_guard *guard);
/* The first failure, for rocks_check, or NULL. */
char *disk_guard_problem(struct disk_guard *guard);
/* Counts as a failure, for a database that could not be opened for writing. */
void disk_guard_fail(struct disk_guard *guard, const char *problem);

/* Tries again to cut off the records that the disk did not let go. Gives NULL if none is left. */
char *disk_guard_take_back(struct disk_guard *guard);

/*
 * Frees the folder for another database, once this one has failed and its threads have ended. It
 * changes nothing there any more, and reads its SST files from `links`, a folder of hard links.
 */
void disk_guard_retire(struct disk_guard *guard, const char *links);

#ifdef __cplusplus
}
#endif
