/* The daemon, as one thread of the gateway sees it. No request is ever sent a second time. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "api/common/link/link.h"

/* What all threads have in common. */
struct daemon {
    struct link_settings settings;
    /* Goes before the name of every table. */
    const char *prefix;
    /* Rises when the daemon may have restarted, or a request may be carried out late. */
    atomic_uint epoch;
    /* A link that is as old as the daemon's last start that the epoch counts. */
    struct link witness;
    struct link_settings witness_settings;
    pthread_mutex_t witness_lock;
    /* Set once the gateway stops. Long work should then give up. */
    atomic_bool is_stopping;
};

/* After its settings are filled in, and before their context ends. */
void daemon_witness_init(struct daemon *daemon);
void daemon_witness_fini(struct daemon *daemon);

struct store {
    struct daemon *daemon;
    struct link_settings settings;
    struct link link;
    /* While set, requests fail at once, and do not each wait for a connection. */
    bool is_down;
};

void store_init(struct store *store, struct daemon *daemon);
void store_fini(struct store *store);

/* Connects, unless there is a connection. */
bool store_connect(struct store *store, struct error *error);

struct value {
    bool exists;
    struct slice bytes;
};

static inline struct value value_of(struct slice bytes)
{
    return (struct value){true, bytes};
}

struct exchange {
    struct message request;
    struct message response;
    /* NULL if it succeeded. */
    char *cause;
    enum error_kind kind;
};

/* Requests that are sent without waiting for each other. A zeroed one is empty. */
struct pipeline {
    struct exchange *items;
    size_t count;
    size_t capacity;
    /* Unless 0: responses past this many bytes count as refusals, but for the last. For reads. */
    size_t max_size;
};

/* Gives the request with its header, to add frames to. It is valid until the next is added. */
struct message *pipeline_add(struct pipeline *pipeline, struct store *store, uint8_t type,
                             uint8_t flags, uint8_t more_flags);
void pipeline_add_frames(struct pipeline *pipeline, struct store *store, uint8_t type,
                         uint8_t flags, const struct slice *frames, size_t count);
void pipeline_add_read(struct pipeline *pipeline, struct store *store, uint32_t table,
                       struct slice key);
/* What that read gave. It is empty if it failed. */
struct slice exchange_value(const struct exchange *read);
/* One atomic write: it deletes some records' keys, and then puts others. Either may be NULL. */
void pipeline_add_changes(struct pipeline *pipeline, struct store *store, uint32_t table,
                          const struct chunk_builder *deletes, const struct chunk_builder *puts,
                          bool sync);
void pipeline_add_swap(struct pipeline *pipeline, struct store *store, uint32_t table,
                       struct slice key, struct value old, struct value new, bool sync);
/* False, with the first cause, if any request failed. The others are still carried out. */
bool pipeline_run(struct pipeline *pipeline, struct store *store, struct error *error);
/* Replaces `response` with that of a request. */
void pipeline_take(struct pipeline *pipeline, size_t index, struct message *response);
void pipeline_fini(struct pipeline *pipeline);

/* One request. The response starts with its header, and has at least `least` frames after it. */
bool store_call(struct store *store, uint8_t type, uint8_t flags, const struct slice *frames,
                size_t count, size_t least, struct message *response, struct error *error);
/* After a failure: whether the daemon answered, and so did not carry the request out. */
bool store_was_refused(const struct store *store);

/* In a response of name and value frames from `first` on: the value of `name`, or an empty one. */
struct slice store_field(const struct message *response, size_t first, const char *name);
