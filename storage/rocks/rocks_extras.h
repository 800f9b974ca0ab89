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
