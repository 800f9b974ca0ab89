/*
 * Writes an SST file for RocksDB to ingest, with LZ4 blocks and no filter. It is faster than
 * RocksDB's own writer, which handles all other settings.
 */
#pragma once

#include "api/common/base/error.h"
#include "storage/sst/format.h"

struct sst_writer;

/* `operator_name` is that of the table's merge operator, and must outlive the writer. */
struct sst_writer *sst_writer_new(const char *path, size_t block_size, const char *operator_name,
                                  struct error *error);
/* It does not remove the file. NULL is allowed. */
void sst_writer_free(struct sst_writer *writer);

/* Fails unless the keys rise strictly. */
bool sst_writer_add(struct sst_writer *writer, struct slice key, enum sst_type type,
                    struct slice value, struct error *error);
/* After at least one entry. The file is on disk when this returns. */
bool sst_writer_finish(struct sst_writer *writer, struct error *error);
