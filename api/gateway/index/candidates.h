/* Entries on their way to being checked against their records, which are read ahead. */
#pragma once

#include "api/gateway/index/index.h"

struct candidates {
    const struct target *target;
    /* Each entry's key, with its record's key as the value. */
    struct chunk_builder list;
    /* Those that were found not to be their record's, in the same form. */
    struct chunk_builder stale;

    /* The records of the list's entries from `first` on. */
    struct fetch fetch;
    size_t first;
    struct entries entries;
    struct buffer record_key;
};

void candidates_init(struct candidates *candidates, const struct target *target);
void candidates_clear(struct candidates *candidates);
void candidates_fini(struct candidates *candidates);

/* Adds the entries that the index has under one key. Add all before the first is checked. */
void candidates_add(struct candidates *candidates, struct slice key, struct slice set,
                    bool is_reverse);
/*
 * Gives the record of an entry, until the next call; or NULL, if the entry is stale. `at` may only
 * rise.
 */
bool candidates_check(struct candidates *candidates, size_t at, const struct fetched **record,
                      struct error *error);
