/* Reads back the keys of a draft, from memory or from its SST file. */
#pragma once

#include "api/common/records/change.h"
#include "storage/sst/reader.h"

/* Changes in rising order of their keys. */
struct draft_keys {
    /* NULL for changes in memory. */
    struct sst_file *file;
    struct chunk held;
};

/* Call draft_keys_fini whether or not it succeeds. */
bool draft_keys_open(struct draft_keys *keys, const char *path, struct error *error);
void draft_keys_fini(struct draft_keys *keys);

struct draft_reader {
    const struct draft_keys *keys;
    struct sst_reader file;
    uint32_t position;
    /* Of the present change. The key lasts until the next move. */
    struct slice key;
    enum change_kind kind;
};

/* Borrows the keys. The first move must be a seek. */
void draft_reader_init(struct draft_reader *reader, const struct draft_keys *keys);
/* Fails if a move has. */
bool draft_reader_finish(struct draft_reader *reader, struct error *error);

/* The moves return false at the end and on failure, and no other may follow. */

/* To the first key that is not below `key`. It never needs to move backwards. */
bool draft_reader_seek(struct draft_reader *reader, struct slice key);
bool draft_reader_next(struct draft_reader *reader);
