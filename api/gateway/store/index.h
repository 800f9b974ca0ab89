/*
 * A table's index, in the table NAME.index. An entry's key is a prefix that is computed from a
 * record, then that record's key; its value is the record's key.
 *
 * Two tables cannot be written in one step. So the index is kept a superset: entries are written
 * before their record and removed after it, and a reader checks each against its record. A crash
 * between two writes thus changes no answer. What could lose an entry is a power cut, which may
 * keep the later write alone, or a job that writes records. So the index notes the table's last job
 * and whether it was synced and closed, and is filled again if either is not as expected.
 * Anyone may empty the index at any time, so every read of it also reads that note.
 */
#pragma once

#include "api/gateway/store/fetch.h"
#include "api/gateway/store/scan.h"

/* The entries of one record. A zeroed list is empty. */
struct entries {
    struct slice key;
    /* Each is a byte that says whether it is unique, then the entry. */
    struct slice_list list;
};

/*
 * No prefix may start with the byte FF. Of a unique one, a write refuses a second record; it may
 * not be the start of another prefix.
 */
void entries_add(struct entries *entries, struct slice prefix, bool is_unique);

/* Lists a record's entries. It must take any bytes, since jobs can write the table. */
typedef void index_function(const void *context, struct slice key, struct slice value,
                            struct entries *entries);

struct index {
    struct table table;
    index_function *list;
    const void *context;
    char *definition;

    /* Held while the index is checked or filled, and taken before the table's `writing`. */
    pthread_mutex_t lock;
    /* What it was last found true for; see index_state.c. */
    struct buffer trusted;
    unsigned epoch;
    uint32_t number;
    int64_t checked_ms;
};

/* Gives the table an index. `definition` is text that differs whenever `list` would. */
void index_attach(struct table *table, const char *definition, index_function *list,
                  const void *context);
/* Before table_fini. Syncs an index that was used, so that the next start need not fill it. */
void index_detach(struct table *table, struct store *store);
/* As table_drop, with the index. */
bool index_drop(struct table *table, struct store *store, struct error *error);

/*
 * Visits the records that have an entry in the scan's range, in the entries' order. `wants`, unless
 * NULL, sees each entry first, and its record is read only if it returns true; it may set `skip_to`
 * to pass over the entries before that one, in a forward scan.
 *
 * The gateway's writes to the table wait meanwhile, and the callbacks may not use the store.
 */
bool index_scan(const struct scan *scan, struct store *store, struct table *table,
                bool (*wants)(void *context, struct slice entry, struct buffer *skip_to),
                struct error *error);

/* The rest is for the store's own use. */

#define INDEX_STATE_KEY "\xff"

/* A table and its index, as they were found. */
struct target {
    struct store *store;
    struct table *table;
    uint32_t number;
    uint32_t index_number;
    /* Whether the last failure was that the index had been emptied, and how often it has been. */
    bool was_emptied;
    unsigned times_emptied;
};

/*
 * As table_locate, and makes the index true for a table that is found. Call it without the table's
 * `writing`.
 */
bool index_prepare(struct target *target, bool to_write, struct place *place, struct error *error);
/* Takes the response to a read of INDEX_STATE_KEY that followed a read of entries. */
bool index_check_whole(struct target *target, const struct message *state, struct error *error);
/* After a failure: whether to start again from index_prepare. */
bool index_may_retry(const struct target *target);

/* Replaces the list. A missing record has none. */
void entries_list(struct entries *entries, const struct table *table, struct slice key,
                  struct value value);
bool entries_have(const struct entries *entries, struct slice entry);
static inline struct slice entries_at(const struct entries *entries, size_t index)
{
    return slice_after(entries->list.items[index], 1);
}

/* Each of these takes entries as records, and does nothing for none. */
bool index_put(const struct target *target, const struct chunk_builder *entries,
               struct error *error);
/* Removes those that their records no longer have. */
bool index_retire(const struct target *target, const struct chunk_builder *entries,
                  struct error *error);
/* index_scan, for a caller that holds the table's `writing`. */
bool index_scan_held(struct target *target, const struct scan *scan,
                     bool (*wants)(void *context, struct slice entry, struct buffer *skip_to),
                     struct error *error);
