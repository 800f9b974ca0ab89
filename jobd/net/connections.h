/*
 * Each client's waiting requests and responses. One connection's requests run one at a time, in
 * order, on the pool; they pause while its responses pile up, so a slow reader stalls only itself.
 * A client with too many waiting requests is held back, so a fast writer stalls only itself too.
 * While all connections together are over their share of memory, each one's limits are far lower.
 * The PULL and SUB sockets count as one connection each.
 */
#pragma once

#include "jobd/core/pool.h"
#include "jobd/net/call.h"

struct connections;

/* Who carries out calls. Both functions borrow the call. */
struct dispatcher {
    /* Sees to the call's one response. */
    void (*run)(void *context, const struct call *call);
    /* On the socket thread: the response, if it can be made at once, else NULL. */
    struct reply *(*try_at_once)(void *context, const struct call *call);
    void *context;
};

/* `wake_fd` is an eventfd that the socket thread polls. */
struct connections *connections_new(struct pool *pool, struct dispatcher dispatcher,
                                    const struct config *config, int wake_fd);
/* No call may be running, and libzmq may hold no reply. */
void connections_free(struct connections *all);

/* From any thread. Takes the reply. */
void connections_post(struct connections *all, struct reply *reply);
/* From any thread, for reply_reserve. */
bool connections_reserve(struct connections *all, const struct route *route, size_t size);
void connections_unreserve(struct connections *all, const struct route *route, size_t size);
/*
 * From any thread, before a large response grows. Waits until the unread ones are within their
 * share of memory, but for the client with the most. False if clients that do not read fill it.
 */
bool connections_await_room(struct connections *all);
/* From any thread: the bytes of all requests that wait, and of all replies that are unread. */
size_t connections_held_bytes(struct connections *all);
/* From any thread: false while the client has many pushed chunks, of any jobs, still to read. */
bool connections_may_push(struct connections *all, const struct route *route);
/*
 * From any thread: whether a call is waiting or running that may renew this job's lease. One does
 * not count if it waits for its own client, which has read nothing for a lease.
 */
bool connections_will_renew(struct connections *all, uint64_t apid, const char *submitter,
                            int64_t lease_ms);
/*
 * Waits until every call has been carried out, and starts none after that. A client that does not
 * read delays it by a moment only, and then loses its further responses.
 */
void connections_close(struct connections *all);

/* The rest is for the socket thread. */

/* Takes the call, which came from `socket`. */
void connections_accept(struct connections *all, struct call *call, void *socket);
/* False while the listener's socket should not be read, to hold its senders back. */
bool connections_have_room(struct connections *all, enum listener listener);
/* From now on no call is held back or refused. */
void connections_begin_stop(struct connections *all);
/* Sends what it can. */
void connections_deliver(struct connections *all, const struct sockets *sockets);
/* While some replies have not left the daemon, connections_deliver should be called often. */
bool connections_have_unread(struct connections *all);
/* When a client that still has replies to read last took one; 0 if there is no such client. */
int64_t connections_last_read_ms(struct connections *all);
