/*
 * What an index holds of a record. An entry leads from a prefix, which is computed from the record,
 * to the record's key. Under a unique prefix it has that prefix as its own key, so a point read
 * finds it; under any other, the record's key follows.
 *
 * The value is a set, which the operator NULAPPENDSET adds to. So entries that share a key, such as
 * a stale one and a new one, can be put without reading each other.
 */
#pragma once

#include "api/common/base/buffer.h"

enum {
    ENTRIES_MAX = 16
};

/* The entries of one record. Zero it, and set `record_key`. */
struct entries {
    struct slice record_key;
    size_t count;
    struct buffer keys;
    size_t ends[ENTRIES_MAX];
    bool is_unique[ENTRIES_MAX];
};

/*
 * No prefix may start with the byte FF. Of a unique one, a write refuses a second record; it may
 * not be the start of another prefix.
 */
void entries_add(struct entries *entries, struct slice prefix, bool is_unique);
struct slice entries_key(const struct entries *entries, size_t index);
bool entries_have(const struct entries *entries, struct slice key, struct slice record_key);
void entries_fini(struct entries *entries);

/* A member of a set is a record's key, with 00 as 01 01 and 01 as 01 02. That keeps the order. */
void entries_append_member(struct buffer *out, struct slice record_key);
void entries_read_member(struct buffer *record_key, struct slice member);
