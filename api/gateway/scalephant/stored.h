/* A tuple as a record of the daemon, in the form of scalephant_row.h, and in the index. */
#pragma once

#include "api/gateway/batch/operation.h"
#include "api/gateway/index/index.h"
#include "api/gateway/scalephant/codec.h"

/* The first byte of an index entry. A tuple with an empty box has no entry. */
enum stored_entry {
    /* A record that is no tuple, so that a box query does not pass it over. The key follows. */
    STORED_DAMAGED = 1,
    /* The code of zorder.h follows, and then the key. */
    STORED_BOX,
    STORED_END,
};

#define STORED_INDEX_DEFINITION "boxes in Z-order 1"

struct tuple_table {
    struct served_table table;
    size_t dimensions;
};

void stored_encode(struct buffer *value, const struct scalephant_tuple *tuple);
/* Jobs can write any bytes, so it may fail. */
bool stored_decode(struct scalephant_tuple *tuple, struct slice key, struct slice value,
                   size_t dimensions, struct error *error);
/* An index_function, whose context is the tuple_table. */
void stored_list_entries(const void *context, struct slice key, struct slice value,
                         struct entries *entries);

/* A tuple replaces an older one. A tombstone also removes one of its own time. */
bool stored_supersedes(const struct scalephant_tuple *tuple, int64_t old_timestamp);
/* Makes the operation write the tuple, if that supersedes the key's. It borrows only the key. */
void stored_plan_write(struct operation *operation, struct tuple_table *table,
                       const struct scalephant_tuple *tuple);
