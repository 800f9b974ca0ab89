/*
 * What a protocol gives the gateway. The event loop cuts a connection's bytes into messages, and
 * hands those that have come to a thread, as a turn. A connection has one turn at a time, so its
 * replies are in order. Turns of different connections run at once, and may wait for the daemon.
 */
#pragma once

#include "api/gateway/batch/batch.h"
#include "api/gateway/protocol/settings.h"

#define MESSAGE_MALFORMED SIZE_MAX
/* A turn ends once it has this much to send. */
#define TURN_OUTPUT_SIZE MIB

enum {
    TURN_MAX_MESSAGES = 1024
};

struct turn {
    const struct settings *settings;
    /* What `open` gave. All threads share it. */
    void *service;
    /* The connection's own, `session_size` bytes that start zeroed. */
    void *session;
    struct store *store;
    /* Empty whenever `serve` is called, and its to use. */
    struct batch *batch;
    bool is_datagram;

    /* Replies are appended. */
    struct buffer out;
    /* Set it to close the connection after this message's reply. */
    bool closes;

    struct slice messages[TURN_MAX_MESSAGES];
    size_t count;
    /* How many are answered, and where the reply of each ends. */
    size_t done;
    size_t ends[TURN_MAX_MESSAGES];
};

/* What a message may have to wait for, along with other messages of its protocol. */
struct subject {
    /* Mostly stands for a table. 0 is nothing. */
    uint64_t id;
    /* It waits for none of the table's writers, and may go in their turns too. */
    bool only_reads;
};

struct protocol {
    /* That of its flag. */
    const char *name;
    const char *help;
    /* Whether it also listens on UDP, where a datagram is a message. */
    bool has_datagrams;
    size_t session_size;

    void *(*open)(const struct settings *settings, struct store *store, struct error *error);
    void (*close)(void *service, struct store *store);
    /* May be NULL. */
    void (*session_fini)(void *session);

    /*
     * The size of the message that `input` starts, which may be more than has come; 0 if that is
     * not known yet; or MESSAGE_MALFORMED. That, or a size over the limit, ends the connection.
     */
    size_t (*measure)(const struct settings *settings, struct slice input);
    /* May be NULL. Appends a last reply to such input. */
    void (*refuse)(const struct settings *settings, struct slice input, struct buffer *out);
    /* Needed with datagrams. Appends the reply to one whose sender is not admitted. */
    void (*deny)(struct slice datagram, struct buffer *out);
    /* May be NULL, if no message waits for another. It runs on the event loop. */
    struct subject (*subject)(const struct settings *settings, struct slice message);

    /*
     * If the message is one operation, fills that in and returns true; the operations of a run of
     * such messages are carried out as a batch. A message may be planned more than once.
     */
    bool (*plan)(struct turn *turn, struct slice message, struct operation *operation);
    /* Appends the reply to a planned message, which is `operation->message`. */
    void (*report)(struct turn *turn, const struct operation *operation);
    /*
     * Carries out any other message, and appends its reply. If that is long, it may return false
     * once it has TURN_OUTPUT_SIZE, to be called again when the client has taken enough of it.
     */
    bool (*serve)(struct turn *turn, struct slice message);
};

/* Answers the turn's first messages: all, unless it has much to send or has taken a while. */
void turn_run(struct turn *turn, const struct protocol *protocol);
/* Logs why a request failed, at most once a second. Some protocols cannot tell their clients. */
void turn_log_failure(const char *protocol, const char *cause);
