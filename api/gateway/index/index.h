/*
 * A table's index, in the table NAME.index. entries.h has its form.
 *
 * Two tables cannot be written in one step. So the index is kept a superset: entries are written
 * before their record and removed after it, and a reader checks each against its record. A crash
 * between two writes thus changes no answer. What could lose an entry is a power cut, which may
 * keep the later write alone, or a job that writes records. So the index notes the table's last job
 * and whether it was synced and closed, and is filled again if either is not as expected.
 * Anyone may empty the index at any time, so every read of it also reads that note.
 */
#pragma once

#include "api/gateway/index/entries.h"
#include "api/gateway/store/fetch.h"

#define INDEX_ENDING ".index"
/* These come after all entries. */
#define INDEX_STATE_KEY "\xff"
#define INDEX_STAMP_KEY "\xff\xff"

/* Lists a record's entries. It must take any bytes, since jobs can write the table. */
typedef void index_function(const void *context, struct slice key, struct slice value,
                            struct entries *entries);

struct index {
    struct served_table table;
    index_function *list;
    const void *context;
    char *definition;
    /* The one that was last seen or written; see writes.h. */
    _Atomic uint64_t stamp;
    /* Whether this gateway has been asked to write the table. */
    atomic_bool has_writers;

    /* Held while the index is checked or filled, and taken before the table's `writing`. */
    pthread_mutex_t lock;
    /* What it was last found true for; see state.h. */
    struct buffer trusted;
    int64_t checked_ms;
    /* Where and when it was last found, true or not. */
    uint32_t number;
    unsigned epoch;
};

/* A table and its index, as they were found. */
struct target {
    struct store *store;
    struct served_table *table;
    uint32_t number;
    uint32_t index_number;
    /* Whether the last failure was that the index had been emptied, and how often it has been. */
    bool was_emptied;
    unsigned times_emptied;
};

/* Replaces the entries with those of a record. A missing one has none. */
static inline void index_list(const struct index *index, struct slice key, struct value value,
                              struct entries *entries)
{
    entries->record_key = key;
    entries->count = entries->keys.len = 0;
    if (value.exists) {
        index->list(index->context, key, value.bytes, entries);
    }
}
