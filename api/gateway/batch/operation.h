/* One read or write of one key, or one probe of an index, and what came of it. */
#pragma once

#include "api/gateway/store/fetch.h"

enum operation_kind {
    OPERATION_GET,
    OPERATION_PUT,
    OPERATION_DELETE,
    /* Reads the key, asks `decide`, and writes only if the key is still as it was. */
    OPERATION_UPDATE,
    /* Reads the records whose entries in the table's index start with the key. */
    OPERATION_PROBE,
};

enum outcome {
    OUTCOME_DONE,
    /* `decide` returned false. */
    OUTCOME_DECLINED,
    /* Another record has one of its unique index prefixes, or its `new_key`. Nothing was written.
     */
    OUTCOME_DUPLICATE,
    /* See `cause`. If the connection to the daemon was lost, a write may have been applied. */
    OUTCOME_FAILED,
    /* Only within the store: its key was changed after it was read, or a neighbour did not fit. */
    OUTCOME_RACED,
};

/* All bytes are borrowed until the batch is cleared. `room` is a place for ones that are computed.
 */
struct operation {
    enum operation_kind kind;
    struct served_table *table;
    /* An empty one is never there, and cannot be written. */
    struct slice key;
    /* What a put writes, and what `decide` sets; there, one that does not exist deletes the key. */
    struct value new_value;
    /* Syncs the write to disk. */
    bool sync;

    /* Sets `new_value` from `old`, or returns false. It may be called again, with another `old`. */
    bool (*decide)(struct operation *operation);
    /* Promises that an update writes if the key is missing, and that `old` is only for `decide`. */
    bool is_insert;
    /* Lets `decide` set `new_key`, to move the record there in one step. That is slower. */
    bool may_move;
    struct slice new_key;
    struct {
        /* See struct probe. */
        bool is_unique;
        /* It ends with this many records, 1 or more, or once their values are over `max_size`. */
        size_t limit;
        size_t max_size;
    } probe;
    /* For the protocol's own use. The batch frees the buffers. */
    struct slice message;
    const void *context;
    uint32_t verdict;
    struct buffer room[3];

    /* For the batch's own use. */
    bool has_run;
    enum outcome outcome;
    /* What a get or an update found. */
    struct value old;
    /* What a probe found: each record's key and value, for slice_take_sized. */
    struct buffer records;
    size_t record_count;
    /* With OUTCOME_DUPLICATE: the prefix that is taken, or an empty one for `new_key`. */
    struct slice taken;
    const char *cause;
    /* With OUTCOME_FAILED: the record does not fit the table's columns, and was not written. */
    bool is_misfit;
};
