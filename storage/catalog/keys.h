/*
 * The one place where a request's keys and bounds become stored keys and ranges. On a table with
 * row numbers or a typed key they mean values of that type, or are refused.
 */
#pragma once

#include "api/common/records/bounds.h"
#include "storage/read/snapshot.h"
#include "storage/tables/key_cache.h"

/* The keys and columns of one table, for one request. */
struct keys {
    struct table *table;
    const struct snapshot *snapshot;
    struct known_keys *known;
    const struct schema *columns;
    const struct key_type *type;
    bool holds_commits;
    struct buffer stored;
};

/*
 * Both borrow what they are given, and need keys_fini even if they fail. Without a snapshot, what
 * is read counts only if keys_are_current says so afterwards.
 */
bool keys_init_to_read(struct keys *keys, struct table *table, const struct snapshot *snapshot,
                       struct error *error);
/* Keeps commits out until keys_fini. It comes before any batch that holds writes. */
bool keys_init_to_write(struct keys *keys, struct table *table, struct error *error);
void keys_fini(struct keys *keys);
/* False if a commit, which may have given the table another type of key, has come meanwhile. */
bool keys_are_current(const struct keys *keys);

/* Replaces a key with its stored form, which is valid until the next call. */
bool keys_find(struct keys *keys, struct slice *key, struct error *error);
/* The same, but a key of Tarantool's tuples is never taken as stored, and may be a part of one. */
bool keys_find_value(struct keys *keys, struct slice *key, struct error *error);
/* The range must be finished even if these fail. */
bool keys_find_range(struct keys *keys, const struct bounds *bounds, struct range *range,
                     struct error *error);
bool keys_find_range_in(struct table *table, const struct snapshot *snapshot,
                        const struct bounds *bounds, struct range *range, struct error *error);

/* table_get_quickly for a key as a request gives it. */
bool keys_get_quickly(struct table *table, struct slice key, struct buffer *value);
