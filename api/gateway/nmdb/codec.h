/* nmdb's messages. On TCP each follows its length; a datagram is one as it is. No I/O. */
#pragma once

#include "api/common/base/buffer.h"

enum nmdb_command {
    NMDB_GET = 0x101,
    NMDB_SET,
    NMDB_DELETE,
    NMDB_SWAP,
    NMDB_INCREMENT,
    NMDB_STATISTICS,
    NMDB_FIRST_KEY,
    NMDB_NEXT_KEY,
};

enum nmdb_reply {
    NMDB_ERROR = 0x800,
    NMDB_CACHE_HIT,
    NMDB_CACHE_MISS,
    NMDB_OK,
    NMDB_NOT_IN,
    NMDB_NO_MATCH,
};

enum nmdb_error {
    NMDB_NO_ERROR,
    NMDB_WRONG_VERSION = 0x101,
    NMDB_CANNOT_SEND,
    NMDB_BROKEN,
    NMDB_UNKNOWN_COMMAND,
    NMDB_NO_MEMORY,
    NMDB_DATABASE_ERROR,
};

/* Borrows the message. */
struct nmdb_request {
    bool is_datagram;
    /* A datagram that is too short for a header gets no reply. */
    bool has_header;
    uint32_t id;
    uint16_t command;
    bool is_cache_only;
    bool sync;
    struct slice key;
    struct slice expected;
    struct slice value;
    uint64_t amount;
};

/* As a protocol's `measure`. */
size_t nmdb_measure(struct slice input);
/* Sets what a reply needs, even when it fails. */
enum nmdb_error nmdb_decode(struct nmdb_request *request, struct slice message, bool is_datagram);

void nmdb_encode_reply(struct buffer *out, const struct nmdb_request *request,
                       enum nmdb_reply code);
void nmdb_encode_error(struct buffer *out, const struct nmdb_request *request,
                       enum nmdb_error error);
/* Gives an error in its place if the reply would be over `most` bytes, or not fit its datagram. */
void nmdb_encode_value(struct buffer *out, const struct nmdb_request *request, enum nmdb_reply code,
                       struct slice value, size_t most);

/* Sets `out` to a counter's value with `amount` added. False if `old` does not end in a NUL. */
bool nmdb_add(struct slice old, uint64_t amount, struct buffer *out);
/* The number that a value from nmdb_add starts with. */
uint64_t nmdb_number(struct slice value);
