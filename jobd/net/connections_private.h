/* What connections.c, which queues and runs calls, shares with delivery.c, which sends replies. */
#pragma once

#include <pthread.h>

#include "jobd/core/memory_plan.h"
#include "jobd/net/connections.h"
#include "jobd/net/outbox.h"
#include "jobd/net/renewals.h"

enum {
    BUCKETS = 1024,
    /* How many calls or replies of one connection are dealt with before others get a turn. */
    FAIR_SHARE = 64,
    /*
     * A client that takes no reply for this long is taken not to be reading. One that reads
     * steadily can seem idle for seconds: by default its libzmq takes more only after 500 were
     * consumed.
     */
    PATIENCE_MS = 10000
};

/* It exists only while something of its client waits in the daemon. The owner's lock guards it. */
struct connection {
    struct connections *owner;
    struct connection *next_in_bucket;
    struct connection *next_to_deliver;
    enum listener listener;
    struct buffer identity;

    struct call *calls;
    struct call **calls_end;
    size_t queued;
    /* The part of `queued` that is calls refused for want of room. */
    size_t refused;
    size_t largest;
    bool running;
    /* The descriptor of its latest call, and whether reading from the client is paused. */
    int fd;
    bool held_back;
    bool dropped_calls;

    struct outbox outbox;
    /* For the replies that jobs keep for it. */
    size_t reserved;
    /* It is on the socket thread's list, where it stays until its outbox is empty. */
    bool delivering;
    /* The server is stopping and waits for it no longer: its calls run, but get no responses. */
    bool abandoned;
};

/* The bytes of replies that clients have yet to read. */
struct unread {
    size_t total;
    /* Of any one connection. */
    size_t most;
};

struct connections {
    struct pool *pool;
    struct dispatcher dispatcher;
    size_t max_queued;
    struct memory_plan plan;
    int wake_fd;

    pthread_mutex_t lock;
    pthread_cond_t idle;
    /* Calls that are waiting or running. */
    size_t calls;
    /* Of all connections. Replies that were written out leave `unread` at the next delivery. */
    size_t queued;
    struct unread unread;
    struct connection *buckets[BUCKETS];
    struct connection *to_deliver;
    struct renewals renewals;
    bool woken;
    /* When stopping began; 0 before that. */
    int64_t stop_ms;
    bool closed;
    /* The listeners that do not answer are one connection each, and are held back as a whole. */
    bool listener_is_held[LISTENERS];
};

/* connections.c. These expect the lock to be held. */

/* The pointer that leads to the connection, or holds NULL if there is none. */
struct connection **connection_find(struct connections *all, enum listener listener,
                                    struct slice identity);
struct connection *connection_find_or_add(struct connections *all, const struct route *route);
/* Makes the socket thread take a turn. */
void connections_wake(struct connections *all);
/* Its calls must wait until the client has read some responses. */
bool connection_is_backed_up(const struct connection *connection);
/* It is backed up, and the client has read nothing for this long. */
bool connection_is_stalled(const struct connection *connection, int64_t patience_ms);
/* Holds the client back, and no other, for as long as too many of its calls wait. */
void connection_regulate(struct connection *connection);
/* Starts its next call if it can, and frees the connection if it has nothing left. */
void connection_attend(struct connection *connection);

/* delivery.c. This takes the lock. */

/* Spares a call two trips between threads, if nothing of its connection is ahead of it. */
bool delivery_answer_at_once(struct connections *all, const struct call *call, void *socket);
