/* All that comes of importing a file, so that the two ways of reading it can be compared. */
#pragma once

#include "api/cli/formats/import/import.h"

struct transcript {
    /* Keys and values in turn, each with its size. */
    struct buffer records;
    size_t count;
    struct buffer notes;
    struct buffer columns;
    /* Empty if there was none. */
    struct error error;
};

/*
 * Reads chunks on that many threads, or for 0 a record at a time. A file of `most` records or more
 * gives only those, and no notes or error.
 */
void transcript_init(struct transcript *transcript, FILE *file, struct import_spec spec,
                     size_t threads, size_t most);
void transcript_fini(struct transcript *transcript);
bool transcript_equal(const struct transcript *a, const struct transcript *b);
