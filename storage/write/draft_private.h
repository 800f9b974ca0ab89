/* The insides of a draft, for draft.c and guard.c. */
#pragma once

#include "storage/write/draft.h"
#include "storage/write/file_writer.h"
#include "storage/write/range_set.h"

struct part {
    struct chunk_builder held;
    struct file_writer writer;
    size_t written;
    size_t largest_value;
    struct slice_list files;
    /* The guard has met its keys in these ranges as deleted. */
    struct range_set deleted;
    /* Keeps the parts of two threads out of one cache line. */
    char padding[64];
};

struct draft {
    struct table *table;
    struct file_format format;
    bool changes_operator;
    bool clears;
    struct range cleared;
    uint64_t clear_limit;
    /* The deletion of the cleared range, and the marker. */
    struct part head;
    /* Where two have the same key, the later one counts. */
    struct part *parts;
    size_t part_count;
    /* NULL if it has none. */
    struct guard *guard;
    struct draft_owner owner;
};

/* Adds a part after all others, and gives its index. */
size_t draft_add_part(struct draft *draft);
