/* Reads back the keys of staged output, from memory or from its SST file. */
#pragma once

#include "api/common/records/change.h"
#include "storage/sst/reader.h"

/* Changes in rising order of their keys. */
struct staged_keys {
    /* NULL for changes in memory. */
    struct sst_file *file;
    struct chunk held;
};

/* Call staged_keys_fini whether or not it succeeds. */
bool staged_keys_open(struct staged_keys *keys, const char *path, struct error *error);
void staged_keys_fini(struct staged_keys *keys);

struct staged_reader {
    const struct staged_keys *keys;
    struct sst_reader file;
    uint32_t position;
    /* Of the present change. The key lasts until the next move. */
    struct slice key;
    enum change_kind kind;
};

/* Borrows the keys. The first move must be a seek. */
void staged_reader_init(struct staged_reader *reader, const struct staged_keys *keys);
/* Fails if a move has. */
bool staged_reader_finish(struct staged_reader *reader, struct error *error);

/* The moves return false at the end and on failure, and no other may follow. */

/* To the first key that is not below `key`. It never needs to move backwards. */
bool staged_reader_seek(struct staged_reader *reader, struct slice key);
bool staged_reader_next(struct staged_reader *reader);
