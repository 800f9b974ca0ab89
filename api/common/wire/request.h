/* The request codec: checks all the frames of a request, then points into them. No I/O. */
#pragma once

#include <yakjob/protocol.h>

#include "api/common/records/chunk.h"
#include "api/common/wire/options.h"

#define REQUEST_NO_NUMBER UINT64_MAX

/* Borrows the frames. Which members are set depends on the type; see the layouts in request.c. */
struct request {
    /* YAKJOB_PROTOCOL_ERROR if the header is not one of a request. */
    uint8_t type;
    uint8_t flags[2];
    struct slice id;
    /* All of them, from the header on. */
    const struct slice *frames;
    size_t frame_count;

    uint32_t table;
    uint32_t target;
    uint32_t workers;
    uint32_t chunk_size;
    uint32_t credit;
    uint32_t timeout_ms;
    uint32_t parts;
    uint64_t apid;
    uint64_t limit;        /* or REQUEST_NO_NUMBER */
    uint64_t chunk_number; /* or REQUEST_NO_NUMBER */
    uint64_t skip;
    uint64_t amount;
    struct slice start;
    struct slice end;
    struct slice key_filter;
    struct slice value_filter;
    struct slice key;
    struct slice expected;
    struct slice value;
    struct slice name;
    /* The name that the table must have now; empty for any. */
    struct slice present_name;
    struct slice code;
    struct slice declaration;

    /* The frames after the fixed ones: keys, pairs, numbers, groups, parameters or batches. */
    const struct slice *items;
    size_t item_count;
    /* A put's records, if it has YAKJOB_WRITE_COLUMNS. */
    struct chunk chunk;
    /* A load chunk has a batch in `items` instead, which its job checks. */
    bool has_batch;
    struct options options;
};

bool request_has_magic(struct slice header);

/* Sets type, flags and id, which is all that an answer needs, even when it fails. */
bool request_decode_header(struct request *request, struct slice header, struct error *error);
/* Starts with request_decode_header. */
bool request_decode(struct request *request, const struct slice *frames, size_t count,
                    struct error *error);

const char *request_name(uint8_t type);
/* How many flag bytes stand between the type and the ID. */
size_t request_flag_bytes(uint8_t type);
/* The status that the protocol gives this cause in the response to this type of request. */
uint8_t request_error_status(uint8_t type, enum error_kind kind);

/* One table's part of a multi-table write. */
struct request_group {
    uint32_t table;
    bool deletes;
    const struct slice *items;
    size_t item_count;
};

/* Walks the groups of a decoded request. `position` starts at 0. */
bool request_next_group(const struct request *request, size_t *position,
                        struct request_group *group);
