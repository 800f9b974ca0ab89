/* RocksDB's block caches. A large block that is read through one is rationed
 * (api/common/base/ration.h).
 */
#pragma once

#include <rocksdb/c.h>

#ifdef __cplusplus
extern "C" {
#endif

rocksdb_cache_t *block_cache_new(size_t bytes);
/* For a database that has a cache of its own. */
void block_cache_resize_own(rocksdb_t *db, size_t bytes);

#ifdef __cplusplus
}
#endif
