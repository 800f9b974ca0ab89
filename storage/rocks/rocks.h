/* What the files of storage/ share about RocksDB's C API. Not for other layers. */
#pragma once

#include <rocksdb/c.h>

#include "storage/rocks/settings.h"

/* `shared_cache` is used unless the settings ask for a cache of their own; it may be NULL. */
rocksdb_options_t *rocks_options_new(const struct settings *settings,
                                     rocksdb_cache_t *shared_cache);

/* Takes the `errptr` result of a call on a table. True if it is NULL. */
bool rocks_check(char *problem, const char *action, uint32_t table, struct error *error);

uint64_t rocks_property(rocksdb_t *db, const char *name);
