/* Primary_Partition's messages, on the link from a primary and on that from its clients. No I/O. */
#pragma once

#include "api/common/base/buffer.h"

/* Stands for "no next key" in a scan's footer, so no record may have it. */
#define PARTITION_NO_KEY "_placeholder_key"

enum partition_link {
    /* Messages have a client's ID, and a scan brings its start key. */
    PARTITION_FROM_PRIMARY,
    PARTITION_FROM_CLIENT,
};

enum partition_code {
    PARTITION_OK,
    PARTITION_ERROR,
    PARTITION_GET,
    PARTITION_SET,
    PARTITION_GET_KEYS,
    PARTITION_GET_KEYS_WITH_PREFIX,
    PARTITION_GET_FORWARD,
    PARTITION_GET_BACKWARD,
    PARTITION_REMOVE,
    PARTITION_CREATE_CURSOR,
    PARTITION_DELETE_CURSOR,
    PARTITION_NOT_FOUND,
};

enum partition_error {
    PARTITION_UNKNOWN,
    PARTITION_DEAD,
    PARTITION_NO_CURSOR,
    PARTITION_TOO_SHORT,
    PARTITION_TOO_MANY,
};

/* Borrows the message. */
struct partition_request {
    enum partition_link link;
    uint64_t client;
    uint16_t code;
    uint16_t count;
    /* A scan starts past the last key, whatever `key` says. */
    bool is_from_end;
    struct slice key;
    struct slice value;
    struct slice cursor;
    struct slice prefix;
};

/* As a protocol's `measure`. */
size_t partition_measure(enum partition_link link, struct slice input);
/* False if it is too short. Bytes after the last field are ignored, as the primary sends one. */
bool partition_decode(struct partition_request *request, enum partition_link link,
                      struct slice message);
bool partition_is_scan(const struct partition_request *request);
bool partition_has_values(const struct partition_request *request);

/* A reply is started, given its elements, and ended with the offset that its start returned. */
size_t partition_start_reply(struct buffer *out, const struct partition_request *request,
                             enum partition_code code);
/* The key has at most UINT16_MAX bytes. */
void partition_add_element(struct buffer *out, const struct partition_request *request,
                           struct slice key, struct slice value);
/* An empty `next_key` says that there is none. */
void partition_add_footer(struct buffer *out, const struct partition_request *request,
                          struct slice next_key);
void partition_end_reply(struct buffer *out, const struct partition_request *request, size_t start,
                         size_t elements);

void partition_encode_status(struct buffer *out, const struct partition_request *request,
                             enum partition_code code);
void partition_encode_error(struct buffer *out, const struct partition_request *request,
                            enum partition_error error);
