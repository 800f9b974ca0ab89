/* Reads the three files of an SSTable: its metadata, its records, and their offsets. No I/O. */
#pragma once

#include "api/gateway/scalephant/codec.h"

enum {
    /* A load takes about a kilobyte of memory for each. */
    SSTABLE_MAX_RECORDS = 500000
};

/* Borrows the files. A zeroed one is empty. */
struct sstable {
    struct scalephant_tuple *tuples;
    size_t count;
    size_t capacity;
};

/*
 * Checks the files against each other and the table's dimensions. Gives for each key the tuple or
 * tombstone that supersedes the key's others.
 */
bool sstable_read(struct sstable *sstable, const struct scalephant_files *files, bool is_a,
                  size_t dimensions, struct error *error);
void sstable_fini(struct sstable *sstable);
