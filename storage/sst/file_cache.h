/*
 * The SST files of one folder that scans are reading, so that many scans share one descriptor and
 * one index for each. A file is closed with its last user: a deleted one must not hold its space.
 */
#pragma once

#include "storage/sst/file.h"

struct sst_file_cache;

struct sst_file_cache *sst_file_cache_new(const char *folder);
/* No file may be in use. */
void sst_file_cache_free(struct sst_file_cache *cache);

/* From any thread. NULL if the file must be left to RocksDB. */
const struct sst_file *sst_file_cache_acquire(struct sst_file_cache *cache, uint64_t number,
                                              uint64_t size);
void sst_file_cache_release(struct sst_file_cache *cache, const struct sst_file *file);
