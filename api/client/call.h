/* The client's insides: building a request, sending it as often as is safe, and its response. */
#pragma once

#include "api/client/batch.h"
#include "api/common/link/link.h"

/* What the last row that was given out points to. */
struct row_cells {
    struct buffer columns_text;
    struct schema columns;
    struct yakjob_cell *cells;
    struct buffer texts;
};

void row_cells_fini(struct row_cells *row);

struct yakjob_client {
    struct link_settings settings;
    struct link link;
    int64_t timeout_ms;
    bool has_checked_server;

    /* What the last call gave back. */
    struct message response;
    struct buffer text;
    struct yakjob_bytes *items;
    void *array;
    struct received_batch batch;
    struct row_cells row;
    /* From yakjob_compile, which has it until its own next call. */
    struct buffer code;
};

enum call_manner {
    CALL_ONCE = 0,
    /* Doing it twice is harmless. */
    CALL_REPEATABLE = 1,
    /* It takes as long as its data does, so it has no time-out. */
    CALL_LONG = 2,
    /* Any server may be asked, so that one that is too old can be backed up and stopped. */
    CALL_ANY_SERVER = 4,
};

enum {
    CALL_ATTEMPTS = 3
};

static inline struct slice slice_of_bytes(struct yakjob_bytes bytes)
{
    return slice_of(bytes.data, bytes.len);
}

static inline struct yakjob_bytes bytes_of_slice(struct slice slice)
{
    return (struct yakjob_bytes){slice.data, slice.len};
}

struct message call_start(struct yakjob_client *client, uint8_t type, unsigned flags);
struct message call_start_on_table(struct yakjob_client *client, uint8_t type, unsigned flags,
                                   uint32_t table);
void call_add_u32(struct message *request, uint32_t number);
/* These take NULL. */
void call_add_limit(struct message *request, const struct yakjob_range *range);
void call_add_bounds(struct message *request, const struct yakjob_range *range);
void call_add_list(struct message *request, const struct yakjob_list *list);
void call_add_option(struct message *request, const char *name, const char *value);
/* Adds an option unless the caller's own `options` have it. */
void call_add_default(struct message *request, const struct yakjob_list *options, const char *name,
                      const char *value);
/* Adds the options, and a new token under that name unless they have one. */
void call_add_options(struct message *request, const struct yakjob_list *options,
                      const char *token_name);

/* Takes the request. On success the response has at least `frames` frames after its header. */
enum yakjob_result call_finish(struct yakjob_client *client, struct message *request,
                               unsigned manner, size_t frames);
/* The same, for a response that is one 8-byte number. */
enum yakjob_result call_finish_u64(struct yakjob_client *client, struct message *request,
                                   unsigned manner, uint64_t *number);
/* The same, for a response that is a list. */
enum yakjob_result call_finish_list(struct yakjob_client *client, struct message *request,
                                    unsigned manner, size_t frames, struct yakjob_list *list);
/* Cancels a job without disturbing the client's error, even after an interrupt. */
void call_abandon(struct yakjob_client *client, uint64_t apid);
