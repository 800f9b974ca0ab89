/* What RocksDB's C API lacks. A `char *` result is NULL, or a problem for rocks_check. */
#pragma once

#include <stdbool.h>

#include <rocksdb/c.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Keeps no LOG file. Debian's RocksDB has assertions, and its logger trips one on a full disk. */
void rocks_disable_log(rocksdb_options_t *options);

/* Lets requests take the processor from compactions and flushes, which keep their share of it. */
void rocks_let_compactions_give_way(rocksdb_options_t *options);

/* Rewrites every file with keys from `first` to `last`, which are empty for no bound. */
char *rocks_compact(rocksdb_t *db, const char *first, size_t first_len, const char *last,
                    size_t last_len);

/* NOLINTNEXTLINE(performance-enum-size): C includes this header too. */
enum rocks_join {
    ROCKS_JOINED,
    ROCKS_NONE_TO_JOIN,
    /* They need more room, a compaction is in the way, or the database has failed. */
    ROCKS_CANNOT_JOIN_NOW,
};

/* Finds `count` neighbours in one level that are each below `small_bytes`, and makes them one. */
enum rocks_join rocks_join_small_files(rocksdb_t *db, uint64_t small_bytes, size_t count,
                                       uint64_t room);

/* Whether compactions are a third of the way to where RocksDB slows writes down for them. */
bool rocks_is_behind(rocksdb_t *db);

uint64_t rocks_manifest_bytes(rocksdb_t *db);

/* How many keys RocksDB has compared on this thread: a measure of what a read has cost. */
uint64_t rocks_count_comparisons(void);

/* How many merge operands the SST files hold. */
char *rocks_count_operands(rocksdb_t *db, uint64_t *count);

/* Reads a whole SST file of the database, and checks its checksums. */
char *rocks_verify_file(rocksdb_t *db, const char *path);

/* Visits what a batch writes or deletes. `end` is NULL but for a range. */
typedef void rocks_key_visitor(void *context, bool deletes, const char *key, size_t key_len,
                               const char *end, size_t end_len);
void rocks_visit_keys(rocksdb_writebatch_t *batch, rocks_key_visitor *visit, void *context);

#ifdef __cplusplus
}
#endif
