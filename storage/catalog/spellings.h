/*
 * Finds a float or a time among keys that are stored as their file wrote them, such as 7.50 or
 * 2024-02-29 14:05:00+01:00. The first search after a commit reads all the table's keys, and
 * remembers those that are not in their shortest spelling. Only a commit adds such keys.
 */
#pragma once

#include "storage/read/snapshot.h"
#include "storage/tables/key_cache.h"

/* `key` is a value's shortest spelling, and becomes the table's own if that has another. */
bool spellings_find(struct known_keys *known, struct table *table, const struct snapshot *snapshot,
                    struct buffer *key, struct error *error);
