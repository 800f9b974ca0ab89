/*
 * An SST file as a row of stripes, and its copy file.
 *
 * A stripe is the keys of a run of blocks, so the index alone tells where each is. Its region of
 * the copy starts at half of its offset in the SST file, which holds a copy to half of that size.
 */
#pragma once

#include "api/common/records/range.h"
#include "api/common/records/schema.h"
#include "storage/columns/copy_region.h"
#include "storage/rocks/database.h"
#include "storage/rocks/version.h"
#include "storage/sst/file.h"

/* It outlasts the version that it is from, and even the file's name. A zeroed one is closed. */
struct striped_file {
    struct database *database;
    uint64_t number;
    const struct sst_file *sst;
    /* The sequence number of all entries of an ingested file; else 0. */
    uint64_t sequence;
    /* For each stripe, a key that none of its keys is above, and the offset at which it ends. */
    struct slice_list last_keys;
    struct buffer ends;
    uint64_t seed;
    /* -1 while it has no copy. */
    int copy;
};

/* Borrows the database. Close it even if this fails, which leaves the file to a cursor. */
bool striped_file_open(struct striped_file *file, struct database *database,
                       const struct version_file *info, const struct schema *columns);
void striped_file_close(struct striped_file *file);

/* The stripe that would have the key; last_keys.count if none would. */
size_t striped_file_find(const struct striped_file *file, struct slice key);
void striped_file_range(const struct striped_file *file, size_t stripe, struct range *range);
/* Reads its directory. */
void striped_file_region(const struct striped_file *file, size_t stripe,
                         struct copy_region *region);
/* Creates the copy if it is missing. False if nothing should be written to it. */
bool striped_file_may_write(struct striped_file *file);
