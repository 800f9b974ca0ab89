/* Reads many keys at once, and tells a missing key from an empty value. */
#pragma once

#include "api/gateway/store/table.h"

enum {
    /* In one request. */
    FETCH_MAX_KEYS = 1024
};

struct fetched {
    struct slice key;
    /* That spares a second read, if it is missing. */
    bool may_take_empty_for_missing;
    struct value value;
};

/* A zeroed one is empty. */
struct fetch {
    struct fetched *items;
    size_t count;
    size_t capacity;
    /* How many have been read. */
    size_t done;
    /* They hold the values' bytes. */
    struct message *responses;
    size_t response_count;
    size_t response_capacity;
};

/* Borrows the key, which may not be empty. The item is valid until the next is added. */
struct fetched *fetch_add(struct fetch *fetch, struct slice key);
/* Reads on from `done`, until all are read or it has about `budget` bytes. */
bool fetch_run(struct fetch *fetch, struct store *store, struct served_table *table,
               uint32_t number, size_t budget, struct error *error);
void fetch_fini(struct fetch *fetch);
