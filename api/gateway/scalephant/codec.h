/*
 * scalephant's messages. No I/O. `is_a` selects layout A, which has no routing in a request's
 * header, little-endian floats, a shorter box length in a query, and a length before a table list.
 */
#pragma once

#include "api/gateway/scalephant/bbox.h"

enum scalephant_type {
    SCALEPHANT_INSERT,
    SCALEPHANT_DELETE,
    SCALEPHANT_DELETE_TABLE,
    SCALEPHANT_LIST_TABLES,
    SCALEPHANT_DISCONNECT,
    SCALEPHANT_QUERY,
    SCALEPHANT_TRANSFER,
    SCALEPHANT_CREATE_GROUP,
    SCALEPHANT_DELETE_GROUP,
    /* Decoding turns SCALEPHANT_QUERY into one of these, unless the query's type is unknown. */
    SCALEPHANT_KEY_QUERY,
    SCALEPHANT_BOX_QUERY,
    SCALEPHANT_TIME_QUERY,
};

/* The replies that have no body. */
enum scalephant_reply {
    SCALEPHANT_SUCCESS = 0,
    SCALEPHANT_ERROR = 2,
    SCALEPHANT_RESULT_START = 6,
    SCALEPHANT_RESULT_END = 7,
};

enum {
    /* Clients take its length as signed. */
    SCALEPHANT_MAX_KEY = INT16_MAX
};

/* Borrows its bytes. */
struct scalephant_tuple {
    struct slice key;
    int64_t timestamp;
    struct bbox box;
    struct slice data;
    /* It deletes its key, and has no box or data. */
    bool is_tombstone;
};

struct scalephant_files {
    struct slice metadata;
    struct slice records;
    struct slice offsets;
};

/* Borrows the message. */
struct scalephant_request {
    bool is_a;
    uint16_t id;
    enum scalephant_type type;
    /* That of a table or a group. */
    struct slice name;
    /* How many copies a new group asks for. */
    unsigned replication;
    /* A delete or a query has one of its fields. */
    struct scalephant_tuple tuple;
    struct scalephant_files files;
};

/* As a protocol's `measure` and `refuse`. */
size_t scalephant_measure(struct slice input, bool is_a);
void scalephant_refuse(struct buffer *out, struct slice input, bool is_a);

/* Takes a message that was measured. Sets what a reply needs, even when it fails. */
bool scalephant_decode(struct scalephant_request *request, struct slice message, bool is_a,
                       struct error *error);
/* Whether a table of these dimensions can hold it. */
bool scalephant_check_tuple(const struct scalephant_tuple *tuple, size_t dimensions,
                            struct error *error);

void scalephant_encode_reply(struct buffer *out, const struct scalephant_request *request,
                             enum scalephant_reply reply);
void scalephant_encode_error(struct buffer *out, const struct scalephant_request *request,
                             const char *cause);
/* Fails, and appends nothing, if the reply would be over `most` bytes. */
bool scalephant_encode_tuple(struct buffer *out, const struct scalephant_request *request,
                             const struct scalephant_tuple *tuple, size_t most,
                             struct error *error);
void scalephant_encode_tables(struct buffer *out, const struct scalephant_request *request,
                              const struct slice_list *names);
