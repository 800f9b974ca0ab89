/* Writes a file of a draft: with our SST writer if the table allows, else with RocksDB's. */
#pragma once

#include "api/common/records/change.h"
#include "storage/rocks/rocks.h"

/* What all the files of one draft have in common. */
struct file_format {
    uint32_t table;
    struct settings settings;
    rocksdb_options_t *options;
};

/* A zeroed one has no file open. */
struct file_writer {
    const struct file_format *format;
    struct sst_writer *ours;
    rocksdb_sstfilewriter_t *theirs;
};

static inline bool file_writer_is_open(const struct file_writer *writer)
{
    return writer->ours != NULL || writer->theirs != NULL;
}

/* Borrows the format. Only a file that is opened `for_deletions` can take a range deletion. */
bool file_writer_open(struct file_writer *writer, const struct file_format *format,
                      const char *path, bool for_deletions, struct error *error);
/* Keys rise strictly. */
bool file_writer_add(struct file_writer *writer, struct change change, struct error *error);
bool file_writer_delete_range(struct file_writer *writer, struct slice start, struct slice end,
                              struct error *error);
/* Syncs the file, and closes it whether or not that succeeds. */
bool file_writer_finish(struct file_writer *writer, struct error *error);
/* Closes the file unfinished, if one is open. */
void file_writer_abandon(struct file_writer *writer);
