/* The messages of Tarantool 1.5. No I/O. */
#pragma once

#include "api/gateway/tarantool/wire/update.h"

enum tnt_action {
    TNT_PING,
    TNT_SELECT,
    TNT_INSERT,
    TNT_UPDATE,
    TNT_DELETE,
    /* tnt_procedure_resolve leaves only the call of a stored mapper as this. */
    TNT_CALL,
    /* Only procedures do the rest. */
    TNT_AUTO_INCREMENT,
    TNT_COUNT_UP,
    TNT_COUNT_DOWN,
    TNT_TIME,
    TNT_TIME64,
};

enum tnt_flag {
    TNT_RETURN_TUPLE = 1,
    TNT_ONLY_ADD = 2,
    TNT_ONLY_REPLACE = 4,
};

/* Which tuples a key selects. */
enum tnt_match {
    TNT_EQUAL,
    TNT_FROM_KEY_UP,
    TNT_FROM_KEY_DOWN,
};

/* Borrows the message. */
struct tnt_request {
    uint32_t type;
    uint32_t id;
    enum tnt_action action;
    uint32_t space;
    uint32_t flags;
    /* The tuple to insert, the (first) key, or a call's arguments. */
    struct tnt_tuple tuple;
    union {
        struct {
            uint32_t index;
            uint32_t offset;
            uint32_t limit;
            enum tnt_match match;
            /* Whole tuples. */
            struct slice more_keys;
        } select;
        struct tnt_update update;
        struct slice procedure;
    };
};

/* As a protocol's `measure`. */
size_t tnt_measure(struct slice input);
/* Sets the type and the ID, even when it fails. */
bool tnt_decode(struct tnt_request *request, struct slice message, struct tnt_refusal *refusal);

/* A reply while it is appended to `out`. */
struct tnt_reply {
    struct buffer *out;
    size_t start;
    /* Its largest size. */
    size_t most;
    uint32_t count;
    bool is_ping;
};

struct tnt_reply tnt_reply_start(struct buffer *out, const struct tnt_request *request,
                                 size_t most);
/* Whether a reply of `most` bytes can hold the tuple. */
bool tnt_check_size(struct tnt_tuple tuple, size_t most, struct tnt_refusal *refusal);
bool tnt_reply_add(struct tnt_reply *reply, struct tnt_tuple tuple, struct tnt_refusal *refusal);
bool tnt_reply_add_fields(struct tnt_reply *reply, const struct slice *fields, uint32_t count,
                          struct tnt_refusal *refusal);
/* With a refusal, that takes the place of the tuples. */
void tnt_reply_finish(struct tnt_reply *reply, const struct tnt_refusal *refusal);
